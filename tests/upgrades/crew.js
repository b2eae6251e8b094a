// The agent that recordings are made with and finished by. Old recordings need its names and skills: only add to it.
import { Agent, Model } from 'evercrew';
import { z } from 'zod';

const agent = new Agent({ name: 'Clerk', mode: 'worker', model: Model.OpenAI('scripted', { inputTokens: 8000 }) });

agent.addSkill({
  name: 'read',
  description: 'Reads a page.',
  inputs: z.object({ page: z.number() }),
  process: ({ page }) => ({ page, text: 'word '.repeat(1000) }),
});
agent.addSkill({ name: 'send', description: 'Needs a person.', needsApproval: true, process: () => 'Sent.' });
agent.addSkill({
  name: 'linger',
  description: 'Is still running when a recording ends.',
  process: () => (process.env.RECORDING ? new Promise(() => {}) : 'Lingered.'),
});
agent.addSkill({
  name: 'await_payment',
  description: 'Has a step, and every kind of wait.',
  async process(_, { step, sleep, ask, waitFor, jobId }) {
    const invoice = await step('create', () => jobId ?? 'chat');
    await sleep('pause', 300);
    return [
      invoice,
      jobId && (await ask('terms', 'Which terms?')),
      await waitFor(`paid:${invoice}`, { timeout: '1w' }),
    ];
  },
});

export default agent;
