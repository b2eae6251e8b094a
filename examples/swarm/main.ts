// Starts a server, the two agents and the client, each a process of its own, in a temporary folder.
// Run it with: npx jiti examples/swarm/main.ts
import { fileURLToPath } from 'node:url';
import { runAndCleanUp, Sandbox } from '../../scripts/harness/sandbox.ts';

const path = (relative: string) => fileURLToPath(new URL(relative, import.meta.url));

runAndCleanUp(async () => {
  const server = new Sandbox().node(path('../../dist/src/cli/main.js'), 'serve', '--port', '0');
  const members = new Sandbox({ EVERCREW_URL: await server.printed(/(?<=listening on )http:\S+(?=\s)/) });
  const start = (name: string, ...args: string[]) =>
    members.node(path('../../node_modules/jiti/lib/jiti-cli.mjs'), path(name), ...args);

  for (const agent of [start('research-agent.ts'), start('conversation-agent.ts')]) {
    console.log(await agent.printed(/.* is connected\./));
  }
  const client = start('client.ts', ...process.argv.slice(2));
  const code = await client.exited;
  console.log(client.output.trimEnd());
  return code ?? 1;
});
