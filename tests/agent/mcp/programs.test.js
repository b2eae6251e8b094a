import { join } from 'node:path';
import { Worker } from '@temporalio/worker';
import { calls } from 'evercrew/testing';
import { expect, onTestFinished, test } from 'vitest';
import { filesHolding, isRunning, ROOT, until, workspace } from '../../support/processes.js';
import { startServer } from '../../support/server.js';
import { startStage } from '../../support/stage.js';
import { EVERYTHING, puppet } from './helpers.js';

const define = (name, ...servers) => `
export const ${name} = new Agent({ name: '${name}', model: 'm' });
for (const server of ${JSON.stringify(servers)}) ${name}.mcp(server);
`;
const IMPORT = "import { Agent } from 'evercrew';";
const allEnded = (server) => expect.poll(() => server.pids().filter(isRunning)).toEqual([]);

test('a script with servers of both kinds ends by itself, quietly, and leaves not even a stubborn one behind', async () => {
  const stage = await startStage();
  onTestFinished(() => stage.close());
  const folder = workspace();
  const args = ['--import', join(ROOT, 'tests/agent/mcp/on-loopback.js'), EVERYTHING, 'streamableHttp'];
  const remote = folder.node(args, { PORT: '0' });
  const url = `http://127.0.0.1:${(await remote.printed(/Port (\d+)\./))[1]}/mcp`;
  const local = puppet({ tools: ['a'], isStubborn: true });
  const play = stage.play({ calls: [{ name: 'a' }, { name: 'echo', arguments: { message: 'b' } }] }, ({ results }) =>
    results.join(' '),
  );
  const agent = define('agent', local.options, { url });
  folder.write('script.mjs', `${IMPORT}${agent}console.log(await agent.prompt('${play.text}'));`);

  const { exited } = folder.node(['script.mjs'], stage.env);
  expect(await exited).toEqual({ code: 0, signal: null, stdout: 'Ran a. Echo: b\n', stderr: '' });
  expect(local.pids()).toHaveLength(2);
  await allEnded(local);
  await remote.printed('session termination request');
});

test.each([
  ['runs out of work', ''],
  ['calls process.exit()', 'process.exit();'],
  ['gets a signal', 'process.kill(process.pid); setInterval(() => {}, 1000);'],
])('a script that only calls a tool leaves nothing behind when it %s', async (_how, ending) => {
  const server = puppet({ tools: ['a'], isStubborn: true });
  const script = `${IMPORT}${define('agent', server.options)}console.log((await agent.call('a')).data); ${ending}`;
  expect((await workspace({ 'script.mjs': script }).node(['script.mjs']).exited).stdout).toBe('Ran a.\n');
  await allEnded(server);
});

test('a server’s turns survive kill -9 with other tools, a stop, an approval and a shutdown, and keep no secret', async () => {
  const secret = 'open-sesame-1234';
  const tools = puppet({ tools: ['old', 'hang'] });
  const broken = puppet({ atStart: 'exit' });
  const agents = [
    define(
      'boss',
      { ...tools.options, env: { API_KEY: secret }, needsApproval: ['old'] },
      { ...tools.options, prefix: 'once_', once: true },
    ),
    define('broken', { ...broken.options, env: { LICENCE: secret } }),
  ];
  const folder = workspace({ 'agents.mjs': IMPORT + agents.join('') });
  const server = await startServer({ folder, module: 'agents.mjs' });
  const { stage } = server;
  const hangs = () => tools.heard('tools/call').filter(({ params }) => params.name === 'hang');
  const chat = await server.chat();

  const failed = await (await server.chat({ agent: 'broken' })).ask('Hello');
  expect(failed).toMatchObject({ status: 'failed', error: expect.stringMatching(/code 3.*licence for \[redacted]/s) });
  await until(() => server.process.stderr.includes('"puppet" is not available'));
  expect(server.process.stderr).not.toContain(secret);

  await chat.send(stage.play(calls('hang')).text);
  await until(() => hangs().length === 1);
  await server.post(`${chat.path}/stop`, {});
  expect((await until(() => tools.heard('notifications/cancelled')[0])).params.requestId).toBe(hangs()[0].id);

  const play = stage.play(calls('old'), calls('hang'), calls('new'), 'Done.');
  await chat.send(play.text);
  const approval = await until(async () => (await server.get('/v1/approvals')).approvals[0]);
  expect(tools.heard('tools/call')).toHaveLength(1);
  await server.post(`/v1/approvals/${approval.id}`, { approved: true });
  const careful = stage.play(calls('once_hang'), 'Unsure.');
  await until(() => hangs().length === 2);
  const other = await server.chat();
  await other.send(careful.text);
  await until(() => hangs().length === 3);
  expect((await server.process.kill('SIGTERM')).code).toBe(0);
  expect(tools.pids().filter(isRunning)).toEqual([]);

  await server.start();
  await until(() => hangs().length === 4);
  await other.idle();
  expect(careful.requests[1].results).toEqual([{ error: expect.stringContaining('outcome is unknown') }]);
  expect(hangs()[3].params._meta).toEqual({
    'evercrew/idempotencyKey': expect.any(String),
    ...hangs()[1].params._meta,
  });
  await server.process.kill('SIGKILL');
  await allEnded(tools);

  tools.replan({ tools: ['new'] });
  await server.start();
  // The tool that needed approval is gone, and may only have been renamed.
  const renamed = await until(async () => (await server.get('/v1/approvals')).approvals[0]);
  expect(renamed.name).toBe('new');
  await server.post(`/v1/approvals/${renamed.id}`, { approved: true });
  await expect.poll(chat.replies).toEqual(['Done.']);
  expect(play.requests.at(-1)).toMatchObject({
    tools: ['new', 'once_new'],
    results: ['Ran old.', { error: expect.stringContaining('There is no skill "hang"') }, 'Ran new.'],
  });
  const history = await (await server.temporal()).workflow.getHandle(chat.workflowId).fetchHistory();
  const workflowBundle = { codePath: join(ROOT, 'dist/workflow-bundle.cjs') };
  await Worker.runReplayHistory({ workflowBundle }, history, chat.workflowId);
  expect(filesHolding(folder.dataDir, secret)).toEqual([]);
});
