import type { JobInfo } from 'evercrew';
import type { JobRecord } from '../ledger.ts';
import { promptOf, resultOf, SKILL_ANSWER } from '../script.ts';
import { finalStatus, isFromModel } from '../stories/person.ts';
import type { Stage } from '../stories/stage.ts';
import { expectList, expectSame } from './same.ts';
import { checkTurns } from './turns.ts';

export async function checkJob({ ledger, client }: Stage, job: JobRecord): Promise<void> {
  const { id, script, reader, steers } = job;
  const replies = checkTurns(ledger, reader);
  const status = finalStatus(job);
  const twins = ledger.jobsOf(script).map((each) => each.id);
  if (twins.length > 1) ledger.violate('shown', `${script.id} became several jobs.`, twins);

  const endings = reader.events.filter(({ name }) => /^Worker(Completed|Failed|Cancelled)$/.test(name));
  if (endings.length !== 1) ledger.violate('shown', `The job ${id} has ${endings.length} ends.`, endings);
  const isCancelled = job.cancel === 'accepted';
  const mayBeCancelled = ledger.runs.some((run) => run.cancel === 'accepted' && run.items.includes(script));
  const expected = isCancelled || (mayBeCancelled && status === 'cancelled') ? 'cancelled' : 'completed';
  if (status !== expected) ledger.violate(isCancelled ? 'lost' : 'failed', `The job ${id} is ${status}.`, endings);

  const steered = reader.named('WorkerSteered').map(({ data }) => data.text.slice(1, -1));
  expectList(ledger, `the steers of ${id}`, steered, steers);
  const allAnswers = reader.named('WorkerAnswered').map(({ data }) => data.answer);
  const answers = allAnswers.filter((answer) => !answer.startsWith(SKILL_ANSWER));
  const asked = reader.named('WorkerQuestion').map(({ data }) => data.question);
  for (const each of [asked, allAnswers])
    expectList(ledger, `the questions and answers of ${id}`, each, [...new Set(each)]);
  expectList(ledger, `the answers to ${id}`, answers, script.next && job.answers ? [promptOf(script.next)] : []);
  if (job.answers > 1) ledger.violate('shown', `Both of two racing answers to ${id} were accepted.`);
  if (status === 'completed') {
    expectList(ledger, `the steers that the last reply of ${id} had read`, replies.at(-1)?.steers ?? [], steers);
    const questions = reader
      .named('WorkerQuestion')
      .filter(isFromModel)
      .map(({ data }) => data.question);
    expectList(ledger, `the questions of ${id}`, questions, script.next ? [`What follows ${script.id}?`] : []);
  }

  const stored = await client.get<JobInfo>(`/v1/jobs/${id}`);
  expectSame(
    ledger,
    'lost',
    `the job ${id}`,
    [stored.status, stored.result, reader.named('WorkerCompleted')[0]?.data.result, stored.pendingApprovals],
    [status, ...Array(2).fill(status === 'completed' ? resultOf(script) : undefined), []],
  );
}
