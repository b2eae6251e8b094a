// Starts evercrew in a temporary folder, and then a second Temporal worker whose workflow runs one of its agents.
// Run it with: npx jiti examples/own-workflow/main.ts
import { fileURLToPath } from 'node:url';
import { runExample, serve, start } from '../processes.ts';

const path = (name: string) => fileURLToPath(new URL(name, import.meta.url));

runExample(async () => {
  const server = await serve(path('crew.ts'));
  console.log(await server.printed(/Using a scripted demo model\./));
  console.log(await start('jiti', path('worker.ts')).finished());
});
