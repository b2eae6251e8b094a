// Starts a server, the two agents and the client, each a process of its own, in a temporary folder.
// Run it with: npx jiti examples/swarm/main.ts
import { fileURLToPath } from 'node:url';
import { runExample, serve, start } from '../processes.ts';

const path = (name: string) => fileURLToPath(new URL(name, import.meta.url));

runExample(async () => {
  await serve();
  const agents = [start('jiti', path('research-agent.ts')), start('jiti', path('conversation-agent.ts'))];
  for (const agent of agents) console.log(await agent.printed(/.* is connected\./));
  console.log(await start('jiti', path('client.ts'), ...process.argv.slice(2)).finished());
});
