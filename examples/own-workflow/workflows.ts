// A team's own Temporal workflow, with an agent as one of its steps.
import { proxyActivities } from '@temporalio/workflow';
import { runJob } from 'evercrew/workflow';
import { z } from 'zod';

const { refund } = proxyActivities<{ refund(order: string, euros: number): Promise<string> }>({
  startToCloseTimeout: '1 minute',
});

const Verdict = z.object({ euros: z.number(), reason: z.string() });

export async function handleComplaint(order: string, complaint: string): Promise<string> {
  const { output } = await runJob({ agent: 'claims', task: `Decide on a refund for: ${complaint}`, output: Verdict });
  return output.euros > 0 ? `${await refund(order, output.euros)} ${output.reason}` : output.reason;
}
