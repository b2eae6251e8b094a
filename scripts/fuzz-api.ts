/**
 * Runs Schemathesis against a server of its own, once on SQLite and once on Postgres.
 *
 *   pip install schemathesis
 *   npx jiti scripts/fuzz-api.ts [sqlite | postgres] [options for `schemathesis run`]
 *
 * SCHEMATHESIS names the program if it is not on PATH. `fuzz/hooks.py` says how the generated requests are changed.
 */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import WebSocket from 'ws';
import { asks, calls, type Responder, scriptedModel } from '../src/sdk/testing/index.ts';
import { Postgres } from './harness/postgres.ts';
import { runAndCleanUp, Sandbox } from './harness/sandbox.ts';
import { Server } from './harness/server.ts';

const STORES = ['sqlite', 'postgres'];
const REMOTE_AGENTS = 5;
const CHECKS = [
  'not_a_server_error',
  'status_code_conformance',
  'content_type_conformance',
  'response_schema_conformance',
];
const OPTIONS = [
  `--checks=${CHECKS}`,
  '--phases=coverage,fuzzing',
  '--max-examples=30',
  '--request-timeout=60',
  '--continue-on-failure',
  '--no-shrink',
  '--suppress-health-check=all',
  '--generation-database=none',
  '--warnings=off',
];

const respond: Responder = ({ prompt, results }) => {
  if (prompt === 'Ask.') return asks('Which?');
  return prompt === 'Hold.' && results.length === 0 ? calls('guarded') : 'Done.';
};

async function fuzz(databaseUrl: string | undefined, options: string[]): Promise<boolean> {
  const model = await scriptedModel(respond);
  const sandbox = new Sandbox({ OPENAI_BASE_URL: model.baseURL, EVERCREW_DATABASE_URL: databaseUrl });
  const server = await Server.start(sandbox, new URL('fuzz/agent.js', import.meta.url));
  for (let n = 0; n < REMOTE_AGENTS; n++) await registerAndLeave(server, `remote-${n}`);

  const hooks = fileURLToPath(new URL('fuzz/hooks.py', import.meta.url));
  const run = spawn(
    process.env.SCHEMATHESIS ?? 'schemathesis',
    ['run', `${server.url}/openapi.json`, ...OPTIONS, ...options],
    {
      cwd: sandbox.dir,
      env: { ...process.env, SCHEMATHESIS_HOOKS: hooks, PYTHONDONTWRITEBYTECODE: '1', FUZZ_URL: server.url },
      stdio: 'inherit',
    },
  );
  process.once('exit', () => run.kill());
  const [code] = await once(run, 'exit');

  // A bug can also show after the reply, in the work that was accepted.
  const bugs = server.program.output
    .split('\n')
    .filter((line) => /^\{"level":"error"|"msg":"(Activity|Workflow) failed"/.test(line));
  console.log(`Bugs in the server's log: ${bugs.length}\n${bugs.slice(0, 10).join('\n')}`);
  await sandbox.remove();
  await model.close();
  return code === 0 && bugs.length === 0;
}

async function registerAndLeave({ url }: Server, name: string): Promise<void> {
  const socket = new WebSocket(`${url.replace('http', 'ws')}/swarm/agent`);
  await once(socket, 'message');
  socket.send(JSON.stringify({ id: 'register', type: 'agent.register', content: { name } }));
  await once(socket, 'message');
  socket.close(1000);
}

runAndCleanUp(async () => {
  const args = process.argv.slice(2);
  let isClean = true;
  for (const store of STORES.includes(args[0] ?? '') ? args.splice(0, 1) : STORES) {
    console.log(`\nThe store is ${store}.`);
    const postgres = store === 'postgres' ? await Postgres.start() : undefined;
    process.once('exit', () => void postgres?.remove());
    if (!(await fuzz((await postgres?.database())?.url, args))) isClean = false;
    await postgres?.remove();
  }
  return isClean ? 0 : 1;
});
