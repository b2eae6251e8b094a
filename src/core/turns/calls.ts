import { turnIdOf } from '../../protocol/events.ts';
import { asText } from '../../protocol/json.ts';
import { refs } from '../../protocol/refs.ts';
import { head } from '../../protocol/text.ts';
import { pack, unpack } from '../../store/packed.ts';
import { prepared, preparedFirst } from '../../store/prepared.ts';
import { type CallKey, type CallResult, findCall, resultOf } from '../../store/rows.ts';
import type { Db, Tx } from '../../store/store.ts';
import type { Row, Thread } from '../../store/tables.ts';
import { MAX_VALUE_CHARS } from '../context/window.ts';
import { emitOwnEvent } from '../threads/events.ts';
import { inlineOrPreview } from '../threads/values.ts';
import { syncJobWithCalls } from '../transitions/sync-job.ts';
import { closeJournal } from './call-notes.ts';

export function failure(error: string): CallResult {
  return { ok: false, result: { error } };
}

/** Stands in for the result of a call that is no longer wanted. No model ever sees it. */
export const WITHDRAWN = failure('The call was withdrawn.');

export function updateCall(db: Db, { thread, turn, step, position }: CallKey) {
  return db.updateTable('calls').where((eb) => eb.and({ thread, turn, step, position }));
}

const setStarted = preparedFirst(
  (db, key: CallKey, before: number, started: Pick<Row<'calls'>, 'starts' | 'started_at' | 'process'>) =>
    updateCall(db, key)
      .set(started)
      // The second case is this very write, made again because the answer to its commit was lost.
      .where((eb) => eb('starts', '=', before).or(eb.and({ starts: started.starts, process: started.process })))
      .where('ok', 'is', null)
      .returning('starts'),
);

/** Returns false, and counts nothing, if the call is no longer open or another attempt has started it meanwhile. */
export async function countStart({ db, now }: Tx, call: Row<'calls'>, process: string): Promise<boolean> {
  const started = { starts: call.starts + 1, started_at: call.started_at ?? now, process };
  return (await setStarted(db, call, call.starts, started)) !== undefined;
}

/** A `needsApproval` function can block or crash its process just as a skill can, so it too claims the call. */
export async function countRuleStart({ db }: Tx, call: Row<'calls'>, process: string): Promise<void> {
  await updateCall(db, call)
    .set({ rule_starts: call.rule_starts + 1, process })
    .where('starts', '=', 0)
    .execute();
}

export async function countThrow({ db }: Tx, key: CallKey, retryAt: number): Promise<void> {
  await updateCall(db, key)
    .set((eb) => ({ throws: eb('throws', '+', 1), retry_at: retryAt }))
    .execute();
}

/** Keeps the end of a process from counting against the calls that it was running. */
export async function excuseCalls({ db }: Tx, process: string): Promise<void> {
  await db
    .updateTable('calls')
    .set((eb) => ({ excused: eb('excused', '+', 1) }))
    .where('thread', 'in', db.selectFrom('turns').select('thread').where('ended_at', 'is', null))
    .where('ok', 'is', null)
    .where('process', '=', process)
    .execute();
}

/** Lets other processes run a call whose run in this one has ended without a result. */
export async function releaseCall(tx: Tx, key: CallKey, process: string): Promise<void> {
  await updateCall(tx.db, key).set({ process: null }).where('process', '=', process).execute();
  tx.announce(`events:${key.thread}`);
}

/** Likewise for a turn's model call. */
export async function releaseModelCall(tx: Tx, { id, thread }: Row<'turns'>, process: string): Promise<void> {
  await tx.db
    .updateTable('turns')
    .set({ process: null })
    .where((eb) => eb.and({ id, process }))
    .execute();
  tx.announce(`events:${thread}`);
}

const waitingCall = preparedFirst((db, thread: number, turn: number, step: number) =>
  db
    .selectFrom('calls')
    .select('position')
    .where((eb) => eb.and({ thread, turn, step }))
    .where((eb) => eb('is_parked', '=', 1).or('entries', '>', 0))
    .limit(1),
);

/** The first result wins, and is what every later attempt gets. */
export async function recordResult(tx: Tx, thread: Thread, key: CallKey, outcome: CallResult): Promise<CallResult> {
  const result = await closeCall(tx, thread, key, outcome);
  // The call may leave a question behind, or only siblings that are parked.
  if (thread.kind === 'job' && (await waitingCall(tx.db, thread.n, key.turn, key.step)))
    await syncJobWithCalls(tx, thread);
  return result;
}

const setResult = preparedFirst(
  (db, key: CallKey, ended: Pick<Row<'calls'>, 'ok' | 'ended_at' | 'result' | 'result_head' | 'result_chars'>) =>
    updateCall(db, key).set(ended).where('ok', 'is', null).returning(['call_id', 'name', 'entries']),
);

/** The same, leaving its job as it is. Ending a turn does this to each open call. */
export async function closeCall(tx: Tx, thread: Thread, key: CallKey, outcome: CallResult): Promise<CallResult> {
  const text = asText(outcome.result);
  const isLong = text.length > MAX_VALUE_CHARS;
  const call = await setResult(tx.db, key, {
    ok: outcome.ok ? 1 : 0,
    ended_at: tx.now,
    result: pack(outcome.result),
    result_head: isLong ? pack(head(text, MAX_VALUE_CHARS)) : null,
    result_chars: isLong ? text.length : null,
  });
  if (!call) {
    const first = await findCall(tx.db, key);
    return (first && resultOf(first)) ?? WITHDRAWN;
  }
  if (call.entries > 0) await closeJournal(tx, { thread: thread.n, call_id: call.call_id });
  const { value, ref } = inlineOrPreview(outcome.result, refs.result(key.turn, key.step, key.position));
  await emitOwnEvent(tx, thread, {
    name: 'toolResult',
    data: {
      turnId: turnIdOf(key.turn),
      callId: call.call_id,
      name: unpack(call.name),
      ok: outcome.ok,
      result: value,
      ref,
    },
  });
  return outcome;
}

export const openCalls = prepared((db, thread: number, turn: number) =>
  db
    .selectFrom('calls')
    .select(['thread', 'turn', 'step', 'position', 'name', 'starts', 'is_parked'])
    .where((eb) => eb.and({ thread, turn }))
    .where('ok', 'is', null)
    .orderBy('position'),
);
