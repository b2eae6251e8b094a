// Starts a server and the agents in a temporary folder, then runs one pipeline from code and one with the command.
// Run it with: npx jiti examples/pipelines/main.ts
import { fileURLToPath } from 'node:url';
import { runExample, serve, start } from '../processes.ts';

const path = (name: string) => fileURLToPath(new URL(name, import.meta.url));
const pipelines = (...args: string[]) => start('evercrew', 'pipelines', ...args).finished();
const show = (command: string, output: string) => console.log(`\n$ ${command}\n${output}`);

runExample(async () => {
  const server = await serve(path('research-crew.ts'));
  console.log(await server.printed(/Using a scripted demo model\./));
  console.log(await start('jiti', path('etl-agents.ts')).printed(/.* are connected\./));

  show('jiti etl-client.ts', await start('jiti', path('etl-client.ts')).finished());

  const input = JSON.stringify({ topics: ['octopus', 'Venus', 'tides'] });
  show('evercrew pipelines save research.yaml', await pipelines('save', path('research.yaml')));
  show(`evercrew pipelines run research --input '${input}'`, await pipelines('run', 'research', '--input', input));
});
