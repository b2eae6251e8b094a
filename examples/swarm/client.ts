// Holds a short conversation. Any arguments replace its lines.
import { randomUUID } from 'node:crypto';
import { SwarmClient } from 'evercrew/swarm';

const given = process.argv.slice(2);
const lines = given.length > 0 ? given : ['Hello.', 'What is odd about an octopus?', 'Remind me.'];
const conversationId = randomUUID();

const client = new SwarmClient();
await client.connect();
for (const text of lines) {
  console.log(`You:   ${text}`);
  const task = { taskType: 'conversation.message', conversationId, text };
  console.log(`Agent: ${await client.sendTask<string>('Conversation Agent', task)}`);
}
await client.disconnect();
