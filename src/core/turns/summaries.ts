import { fileBlock } from '../../protocol/prompts.ts';
import type { Usage } from '../../protocol/resources.ts';
import type { TurnPosition } from '../../protocol/temporal.ts';
import { cut, joinTexts } from '../../protocol/text.ts';
import { pack, unpack } from '../../store/packed.ts';
import { findTurn, planOf, UNFINISHED } from '../../store/rows.ts';
import type { Db, Tx } from '../../store/store.ts';
import type { Thread } from '../../store/tables.ts';
import type { Transcript } from '../context/transcript.ts';
import { filesInUse, infoOf } from '../files/files.ts';
import { recordUsage } from './budget.ts';

export interface Summary {
  /** What the model was shown, and the last part of it that the summary covers. */
  transcript: Transcript;
  upTo: TurnPosition;
  text: string;
  /** The most characters for the unfinished jobs, and for the plan, that are appended to the summary. */
  stateChars: number;
  usage: Usage;
  model: string;
  startedAt: number;
}

/** Stores a summary, unless another attempt was first or the turn has moved on. */
export async function recordSummary(tx: Tx, thread: Thread, position: TurnPosition, summary: Summary): Promise<void> {
  const { db } = tx;
  const { transcript, upTo } = summary;
  const turn = await findTurn(db, position.turn);
  const stored = await db
    .selectFrom('summaries')
    .select(['turn', 'step'])
    .where('thread', '=', thread.n)
    .executeTakeFirst();
  const isCurrent = stored?.turn === transcript.summary?.turn && stored?.step === transcript.summary?.step;
  if (turn?.status !== 'running' || turn.step !== position.step || !isCurrent) return;

  const state = await stateForSummary(db, thread, upTo.turn, summary.stateChars);
  const fields = { turn: upTo.turn, step: upTo.step, state: pack(state), text: pack(summary.text) };
  await db
    .insertInto('summaries')
    .values({ thread: thread.n, ...fields })
    .onConflict((conflict) => conflict.column('thread').doUpdateSet(fields))
    .execute();
  await recordUsage(tx, turn.id, summary.startedAt, summary);
  const overflowState = unpack(turn.squeeze);
  await db
    .updateTable('turns')
    .set({
      failures: 0,
      waiting: null,
      squeeze: overflowState ? pack({ ...overflowState, refusals: 0, due: undefined }) : null,
    })
    .where('id', '=', turn.id)
    .execute();
  await db
    .updateTable('threads')
    .set({ token_bias: 0, has_clipped: transcript.hasClipped ? 1 : 0 })
    .where('n', '=', thread.n)
    .execute();
}

/** What is appended to a summary that ends in this turn. */
export async function stateForSummary(db: Db, { kind, n }: Thread, turn: number, room: number): Promise<string> {
  return joinTexts(kind === 'chat' ? await openWork(db, n, room) : '', await earlierFiles(db, n, turn, room));
}

/** A chat's unfinished jobs, those that wait for a person first, and its plan. */
async function openWork(db: Db, chat: number, room: number): Promise<string> {
  const rows = await db
    .selectFrom('jobs')
    .select('state')
    .where('chat', '=', chat)
    .where('status', 'in', UNFINISHED)
    .orderBy('status', 'desc')
    .orderBy('thread')
    .execute();
  let jobs = '';
  for (const [index, row] of rows.entries()) {
    if (jobs.length > room) {
      jobs += `\nAnd ${rows.length - index} more.`;
      break;
    }
    const { id, status, task, pendingQuestion } = unpack(row.state);
    const question = pendingQuestion && cut(pendingQuestion.text);
    jobs += `\n${JSON.stringify({ jobId: id, status, task: cut(task, 200), question })}`;
  }
  const plan = await planOf(db, chat);
  return joinTexts(
    jobs && `The unfinished jobs when this was written:${jobs}`,
    Object.keys(plan).length > 0 ? `The plan when this was written:\n${cut(JSON.stringify(plan), room)}` : '',
  );
}

/** The latest files that a summary covers, so that the model can still read them or hand them on. */
async function earlierFiles(db: Db, thread: number, turn: number, room: number): Promise<string> {
  let list = '';
  for (const file of (await filesInUse(db, thread, turn)).reverse()) {
    if (list.length > room) break;
    list = `\n${fileBlock(infoOf(file))}${list}`;
  }
  return list && `The files so far, whose content is no longer shown:${list}`;
}
