import { HOSTED, promptOf } from '../script.ts';
import { jobEnded } from './person.ts';
import type { Story } from './stage.ts';

/** A job with no chat. */
export const job: Story = async ({ client, ledger }, id, random) => {
  const script = ledger.scripts.job(random, id);
  await client.postTwice('/v1/jobs', { id, agent: HOSTED, task: promptOf(script) });
  await jobEnded(ledger, script);
};

/** A job that a schedule starts. Creating the schedule again, after it has fired, must start no second one. */
export const schedule: Story = async ({ client, ledger }, id, random) => {
  const script = ledger.scripts.job(random, id);
  const body = { id, agent: HOSTED, task: promptOf(script), at: Date.now() + random.between(0, 3000) };
  await client.postTwice('/v1/schedules', body);
  await jobEnded(ledger, script);
  await client.post('/v1/schedules', body);
};
