import { HOSTED, promptOf } from '../script.ts';
import { jobEnded } from './person.ts';
import type { Story } from './stage.ts';

/** A job with no chat. */
export const job: Story = async ({ client, ledger }, id, random) => {
  const script = ledger.scripts.job(random, id);
  await client.postTwice('/v1/jobs', { id, agent: HOSTED, task: promptOf(script) });
  await jobEnded(ledger, script);
};
