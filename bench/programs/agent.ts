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

/** Apart from the others, so that its skill does not lengthen their requests. */
export const patient = new Agent({ name: 'Patient', model: 'instant' });
patient.addSkill({
  name: 'wait_a_week',
  description: 'Waits for a notification.',
  inputs,
  async process(_args, { jobId, waitFor }) {
    await waitFor(`go:${jobId}`, { timeout: '7d' });
    console.log(`woken ${jobId}.`);
  },
});

export const forgetful = new Agent({ name: 'Forgetful', model: Model.OpenAI('instant', { inputTokens: 16_000 }) });

export default agent;
