import { once } from 'node:events';
import { Agent, TAgentMode } from 'evercrew';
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

export default agent;
