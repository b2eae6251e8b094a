// A member of the swarm. It serves tasks, takes mail, and sends what the run tells it to on standard input.
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { Agent } from 'evercrew/swarm';
import { type Command, origin, report, reportStart } from './reports.ts';

const WORK_MS = 250;
const TIMEOUT_MS = 3600_000;

const agent = new Agent({ name: process.argv[2], connectTimeoutMs: Number.POSITIVE_INFINITY });

async function work(of: 'task' | 'mail', id: string, key: string): Promise<{ nonce: string }> {
  const nonce = reportStart({ of, id, key, ...origin() });
  await sleep(WORK_MS);
  report({ type: 'finished' });
  return { nonce };
}

agent.registerDefaultTaskHandler<{ task: string }>(({ task }, { message }) => work('task', task, message.id));
agent.on<string>('message:note', ({ content, id }) => work('mail', content, id));

async function obey(command: Command): Promise<void> {
  const { id, to } = command;
  if (command.type === 'mail') {
    await agent.send({ type: 'note', recipient: to, content: id });
    return report({ type: 'stored', id });
  }
  const request = { id, type: 'agent.request', content: { targetAgentName: to, taskData: { task: command.task } } };
  report({ type: 'answered', id, result: (await agent.sendAndWaitForResponse(request, TIMEOUT_MS)).content });
}

createInterface({ input: process.stdin })
  .on('line', (line) => {
    const command: Command = JSON.parse(line);
    obey(command).catch((error) => report({ type: 'answered', id: command.id, error: `${error.code}: ${error}` }));
  })
  .on('close', () => process.exit());

void agent.connect();
console.log('Dialling.');
