import { once } from 'node:events';
import { Agent, Model, TAgentMode } from 'evercrew';
import { z } from 'zod';

const agent = new Agent({ name: 'Bench', behavior: 'Be brief.', mode: TAgentMode.WORKER, model: 'instant' });
const inputs = z.object({ key: z.string() });

agent.addSkill({ name: 'look_up', description: 'Looks a key up.', inputs, process: ({ key }) => ({ key, value: 1 }) });

agent.addSkill({
  name: 'hang_once',
  description: 'Never returns from its first run.',
  inputs,
  async process(_args, { attempt, jobId, signal }) {
    console.log(`running ${jobId}.`);
    if (attempt === 1) await once(signal, 'abort');
  },
});

export const forgetful = new Agent({ name: 'Forgetful', model: Model.OpenAI('instant', { inputTokens: 16_000 }) });

export default agent;
