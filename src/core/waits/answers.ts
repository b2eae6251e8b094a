import type { Outcome } from '../../agent/skills/journal.ts';
import { pack } from '../../store/packed.ts';
import type { Tx } from '../../store/store.ts';
import type { Thread } from '../../store/tables.ts';
import type { Posting } from '../threads/inbox.ts';
import { nextSkillQuestion, syncJobWithCalls } from '../transitions/sync-job.ts';
import { wakeCall } from './parking.ts';

/** Hands an answer to the call that asked the job's open question. Returns false if it was the model that asked. */
export async function answerSkill(tx: Tx, job: Thread, answer: string, posting: Posting): Promise<boolean> {
  const asked = await nextSkillQuestion(tx.db, job.n);
  if (!asked) return false;
  const outcome = pack<Outcome>({ value: answer });
  await tx.db.updateTable('journal').set({ outcome, due_at: tx.now }).where('n', '=', asked.n).execute();
  await syncJobWithCalls(tx, job, { questionId: asked.questionId, answer, posting });
  await wakeCall(tx, { thread: job.n, call_id: asked.call_id });
  return true;
}
