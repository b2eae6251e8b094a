/**
 * Typed results. A message or a task that has an output schema is owed one value. That may come from a later turn: a
 * job's after an answer, or a chat's once the jobs that the message led to have been reported on.
 */
import type { Attached, OutputSpec } from '../../protocol/turn-options.ts';
import { unpack } from '../../store/packed.ts';
import { COUNT, IS_PENDING, UNFINISHED } from '../../store/rows.ts';
import type { Db } from '../../store/store.ts';
import type { Row, Thread } from '../../store/tables.ts';

export interface DueOutput extends OutputSpec {
  /** How many of the turn's replies have been refused. */
  rejections: number;
}

export function outputSpecOf({ output, outputSource }: Attached): OutputSpec | undefined {
  return output && { schema: output, source: outputSource };
}

/** What the turn's next reply must be, if it is the last. There is nothing while the value waits for a job. */
export async function dueOutput(
  db: Db,
  thread: Thread,
  { id, typed_by }: Row<'turns'>,
): Promise<DueOutput | undefined> {
  if (typed_by === null || (thread.kind === 'chat' && (await awaitsJobs(db, thread.n, typed_by)))) return undefined;
  const cause = await db.selectFrom('inbox').select('options').where('seq', '=', typed_by).executeTakeFirst();
  const rejected = db.selectFrom('steps').select(COUNT).where('rejection', 'is not', null);
  const { count } = await rejected.where((eb) => eb.and({ thread: thread.n, turn: id })).executeTakeFirstOrThrow();
  const spec = unpack(cause?.options)?.output;
  return spec && { ...spec, rejections: count };
}

/** Whether a job that a typed message led to is unfinished, or has a report that the chat has yet to read. */
async function awaitsJobs(db: Db, chat: number, typedBy: number, statuses = UNFINISHED): Promise<boolean> {
  const jobs = await db
    .selectFrom('jobs')
    .innerJoin('threads', 'n', 'thread')
    .select(['id', 'status'])
    .where('typed_by', '=', typedBy)
    .execute();
  if (jobs.some(({ status }) => statuses.includes(status))) return true;
  const reports = db.selectFrom('inbox').select('notice').where('thread', '=', chat).where('kind', '=', 'report');
  return (await reports.where(IS_PENDING).execute())
    .map(({ notice }) => unpack(notice))
    .some((notice) => notice.kind === 'report' && jobs.some(({ id }) => id === notice.jobId));
}

/**
 * The last turn that a typed message leads to, once it has ended. That has no output if it failed or was stopped, if the
 * last job was cancelled, or if a job waits for a person and `throughQuestions` is false.
 */
export async function lastTurnFor(db: Db, chat: number, message: number, throughQuestions: boolean) {
  const turns = await db
    .selectFrom('turns')
    .selectAll()
    .where('typed_by', '=', message)
    .orderBy('start_event')
    .execute();
  const decisive = turns.find(({ status, output }) => output !== null || status === 'failed' || status === 'stopped');
  const last = turns.at(-1);
  if (decisive || last?.status !== 'completed') return decisive;
  return (await awaitsJobs(db, chat, message, throughQuestions ? UNFINISHED : ['queued', 'running']))
    ? undefined
    : last;
}
