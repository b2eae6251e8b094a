// Starts a server and the agents in a temporary folder, then runs one pipeline from code and one with the command.
// Run it with: npx jiti examples/pipelines/main.ts
import { fileURLToPath } from 'node:url';
import type { Program } from '../../scripts/harness/program.ts';
import { runAndCleanUp, Sandbox } from '../../scripts/harness/sandbox.ts';

const path = (relative: string) => fileURLToPath(new URL(relative, import.meta.url));
const EVERCREW = path('../../dist/src/cli/main.js');
const JITI = path('../../node_modules/jiti/lib/jiti-cli.mjs');

async function show(title: string, program: Program): Promise<void> {
  const code = await program.exited;
  console.log(`\n$ ${title}\n${program.output.trimEnd()}`);
  if (code !== 0) throw new Error(`"${title}" ended with code ${code}.`);
}

runAndCleanUp(async () => {
  const server = new Sandbox().node(EVERCREW, 'serve', path('research-crew.ts'), '--port', '0');
  const clients = new Sandbox({ EVERCREW_URL: await server.printed(/(?<=listening on )http:\S+(?=\s)/) });
  const pipelines = (...args: string[]) => clients.node(EVERCREW, 'pipelines', ...args);
  console.log(await server.printed(/Using a scripted demo model\./));
  console.log(await clients.node(JITI, path('etl-agents.ts')).printed(/.* are connected\./));

  await show('jiti etl-client.ts', clients.node(JITI, path('etl-client.ts')));

  const input = JSON.stringify({ topics: ['octopus', 'Venus', 'tides'] });
  await show('evercrew pipelines save research.yaml', pipelines('save', path('research.yaml')));
  await show(`evercrew pipelines run research --input '${input}'`, pipelines('run', 'research', '--input', input));
  return 0;
});
