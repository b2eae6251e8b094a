// The agent hands a long task to a background worker, which uses a skill, asks a question and reports back.
// Run it with: npx jiti examples/worker-mode.ts
import { Agent, TAgentMode } from 'evercrew';
import { z } from 'zod';
import { chooseModel } from './choose-model.ts';
import { tripStandIn } from './stand-ins.ts';

const TRAINS = [
  { to: 'Porto', leaves: '07:10', hours: 3.5, euros: 19 },
  { to: 'Porto', leaves: '09:40', hours: 2.75, euros: 34 },
  { to: 'Faro', leaves: '08:20', hours: 3, euros: 24 },
];

const agent = new Agent({
  name: 'Trip Planner',
  behavior: 'You plan train trips from Lisbon.',
  mode: TAgentMode.WORKER,
  model: await chooseModel(tripStandIn),
});

agent.addSkill({
  name: 'find_trains',
  description: 'Lists the trains from Lisbon to a city.',
  inputs: z.object({ city: z.string() }),
  process: ({ city }) => TRAINS.filter(({ to }) => to.toLowerCase() === city.toLowerCase()),
});

agent.on('WorkerDispatched', ({ task }) => console.log(`  [job started: ${task}]`));
agent.on('WorkerCompleted', () => console.log('  [job completed]'));

const chat = agent.chat();
const answers = ['Price matters more.'];

function say(text: string) {
  console.log(`You:   ${text}`);
  return chat.prompt(text);
}

// A chat emits every turn. One with no messageId is the agent passing on a worker's question or result.
chat.on('end', async ({ text, messageId }) => {
  console.log(`Agent: ${text}`);
  if (messageId) return;
  const waiting = await agent.jobs.list({ chat, status: 'waiting_for_input' });
  const answer = waiting.length > 0 && answers.shift();
  if (answer) await say(answer);
});

await say('Have a worker choose my train to Porto. It should ask whether I care more about price or speed.');
// The script goes on until the job has reported, and then ends by itself.
