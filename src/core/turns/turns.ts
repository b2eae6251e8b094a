import { type EndStatus, type TurnEnd, turnIdOf } from '../../protocol/events.ts';
import { present } from '../../protocol/json.ts';
import { joinTexts } from '../../protocol/text.ts';
import { draftText } from '../../store/drafts.ts';
import { pack, packOptional, unpack } from '../../store/packed.ts';
import { prepared, preparedFirst, preparedOne } from '../../store/prepared.ts';
import { findTurn, IS_PENDING, runningTurn } from '../../store/rows.ts';
import type { Db, Tx } from '../../store/store.ts';
import type { Row, Thread } from '../../store/tables.ts';
import { usageOf } from '../../store/usage.ts';
import { markTaken } from '../backlog/backlog.ts';
import { filesOfTurn } from '../files/files.ts';
import { traceTurn } from '../telemetry/work-spans.ts';
import { emitOwnEvent } from '../threads/events.ts';
import { adoptUserContext } from '../threads/threads.ts';
import { withdrawApprovals } from '../transitions/close-approval.ts';
import { STOPPED, TURN_FAILED } from './call-endings.ts';
import { closeCall, failure, openCalls } from './calls.ts';
import { dropDraft } from './drafts.ts';
import { claimReports, repeatReports } from './job-reports.ts';

export interface Ending {
  status: EndStatus;
  error?: string;
  /** It failed only for having used up its time. */
  isCapped?: boolean;
}

const findCause = preparedFirst((db, thread: number, seq: number) =>
  db
    .selectFrom('inbox')
    .select(['pending', 'notice', 'options'])
    .where((eb) => eb.and({ seq, thread })),
);

const anyTurn = preparedFirst((db, thread: number) =>
  db.selectFrom('turns').select('typed_by').where('thread', '=', thread).limit(1),
);
const laterTurn = preparedFirst((db, thread: number, seq: number) =>
  db.selectFrom('turns').select('id').where('thread', '=', thread).where('id', '>', seq).limit(1),
);
const claim = prepared((db, seq: number) => db.updateTable('inbox').set({ pending: 0 }).where('seq', '=', seq));

const insertTurn = preparedOne(
  (db, turn: Pick<Row<'turns'>, 'id' | 'thread' | 'message_id' | 'start_event' | 'is_ahead' | 'trace' | 'typed_by'>) =>
    db
      .insertInto('turns')
      .values({ ...turn, status: 'running', text: pack('') })
      .returningAll(),
);

/** The turn for an inbox row, begun now if it has not been. There is none if the row no longer asks for one. */
export async function beginTurn(
  tx: Tx,
  thread: Thread,
  seq: number,
  { isAhead = false } = {},
): Promise<Row<'turns'> | undefined> {
  const { db } = tx;
  const begun = await findTurn(db, seq);
  if (begun) return begun.thread === thread.n ? begun : undefined;

  const row = await findCause(db, thread.n, seq);
  if (!row) return undefined;
  if (!isAhead) markTaken(tx, thread);
  const notice = unpack(row.notice);
  let typedBy: number | null;
  if (notice.kind === 'report') {
    if (!notice.surface) return undefined;
    // While another turn runs (one that was begun on admission), no report turn can begin. A row that is no longer
    // pending is skipped below; reports that arrived since have their own notices.
    const isBusy = (await runningTurn(db, thread.n)) !== undefined;
    if (isBusy && row.pending) return undefined;
    // Such a turn may also be over by now, if it was stopped. The transcript is in the order of the turns' numbers, so
    // this one would stand before it. The reports that the workflow means it to cover get a later number.
    const isOvertaken = !isBusy && (await laterTurn(db, thread.n, seq)) !== undefined;
    if (isOvertaken) await repeatReports(tx, thread);
    // An earlier turn may already have claimed this report, but newer ones may be pending, so claim whatever there is.
    const claimed = isBusy || isOvertaken ? undefined : await claimReports(tx, thread, seq);
    tx.announce(`ended:${thread.n}`);
    const cause = db.updateTable('inbox').where('seq', '=', seq);
    if (claimed === undefined) {
      // Skipped for good, or a late attempt could begin a turn that no workflow runs.
      await cause.set({ notice: pack({ ...notice, surface: false }) }).execute();
      return undefined;
    }
    await cause.set({ text: pack(claimed.prompt) }).execute();
    typedBy = claimed.typedBy;
  } else {
    if (!row.pending) return undefined;
    await claim(db, seq);
    const { signedIn, output } = unpack(row.options) ?? {};
    if (signedIn) await adoptUserContext(tx, thread.n, signedIn.context);
    typedBy = notice.kind === 'answer' ? ((await anyTurn(db, thread.n))?.typed_by ?? null) : output ? seq : null;
  }

  const messageId = notice.kind === 'message' ? notice.id : undefined;
  const startEvent = await emitOwnEvent(tx, thread, {
    name: 'start',
    data: { turnId: turnIdOf(seq), cause: messageId === undefined ? 'job' : 'message', messageId },
  });
  return insertTurn(db, {
    id: seq,
    thread: thread.n,
    message_id: messageId ?? null,
    start_event: startEvent,
    is_ahead: isAhead ? 1 : 0,
    typed_by: typedBy,
    trace: await traceTurn(tx, thread, seq),
  });
}

const updateTurn = prepared(
  (db, id: number, ended: Pick<Row<'turns'>, 'status' | 'error' | 'text' | 'ended_at' | 'waiting'>) =>
    db.updateTable('turns').set(ended).where('id', '=', id),
);

/** Ends a running turn, leaving no call open. One that is stopped or out of time keeps what its model had streamed. */
export async function closeTurn(tx: Tx, thread: Thread, turn: Row<'turns'>, ending: Ending): Promise<void> {
  const { db } = tx;
  const { status, error, isCapped } = ending;
  await withdrawApprovals(tx, thread);
  const unfinished = status === 'stopped' ? STOPPED : TURN_FAILED;
  for (const call of await openCalls(db, thread.n, turn.id)) {
    const begun = call.is_parked ? 'while it was waiting' : 'while it was running, so its outcome is unknown';
    const when = call.starts > 0 ? begun : 'before it started';
    await closeCall(tx, thread, call, failure(`${unfinished} ${when}.`));
  }

  const kept = status === 'stopped' || isCapped ? await draftText(tx, turn) : '';
  if (kept) {
    await db
      .insertInto('steps')
      .values({ thread: thread.n, turn: turn.id, step: turn.step, ended_at: tx.now, text: pack(kept) })
      .execute();
  }
  const changes = {
    status,
    error: packOptional(error),
    text: kept ? pack(joinTexts(unpack(turn.text), kept)) : turn.text,
    ended_at: tx.now,
    waiting: null,
  };
  await updateTurn(db, turn.id, changes);
  await dropDraft(tx, turn.id);
  await emitOwnEvent(tx, thread, { name: 'end', data: await endOf(db, { ...turn, ...changes }, status) });
  tx.publishFact({ kind: 'turn-ended', thread, turn: { ...turn, ...changes } });
  tx.announce(`ended:${thread.n}`);
}

/** Ends a thread's running turn, and withdraws those that it has yet to take. */
export async function abortTurns(tx: Tx, thread: Thread, ending: Ending): Promise<void> {
  await tx.db.updateTable('inbox').set({ pending: 0 }).where('thread', '=', thread.n).where(IS_PENDING).execute();
  const turn = await runningTurn(tx.db, thread.n);
  if (turn) await closeTurn(tx, thread, turn, ending);
}

export async function endOf(db: Db, turn: Row<'turns'>, status: EndStatus): Promise<TurnEnd> {
  return {
    turnId: turnIdOf(turn.id),
    ...present({ messageId: turn.message_id }),
    status,
    text: unpack(turn.text),
    ...present({ error: unpack(turn.error) }),
    usage: usageOf(turn),
    ...(turn.output !== null && { output: unpack(turn.output) }),
    ...present({ files: await filesOfTurn(db, turn.thread, turn.id, 'produced') }),
  };
}
