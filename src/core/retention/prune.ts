import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { sql } from 'kysely';
import type { Store, Tx } from '../../store/store.ts';
import type { Thread } from '../../store/tables.ts';
import { collectFiles } from '../files/collect.ts';
import { deleteMarkedBatch, hasMarkedThreads, markForDeletion } from './batch-delete.ts';
import { expiredAmong, partsOf } from './expired.ts';
import { addPruned, nothingPruned, type Pruned, type PruneRequest, type PruneResult } from './tally.ts';

const THREADS = 50;
const EVENTS = 500;
/** A transaction takes on no further batch after this long. */
const TRANSACTION_MS = 10;
/** One call works for about this long, so that no HTTP client gives up on it. */
const CALL_MS = 5000;

/** Jobs come before chats: all the jobs of an expired chat have expired too. */
const STAGES = ['job', 'chat', 'run', 'request', 'events'] as const;
const TALLIED_AS = { chat: 'chats', job: 'jobs', run: 'runs', request: 'tasks' } as const;

interface Search {
  after: number;
  cutoff: number;
  dryRun: boolean;
}

interface Batch {
  pruned: Partial<Pruned>;
  /** The key to go on from, unless the stage is done. */
  last?: number;
}

/** Deletes what has been over for longer than `olderThanMs`. Any number of processes may do so at once. */
export async function prune(store: Store, request: PruneRequest, callMs = CALL_MS): Promise<PruneResult> {
  const { olderThanMs, dryRun = false } = request;
  const cutoff = Date.now() - olderThanMs;
  const deadline = performance.now() + callMs;
  const pruned = nothingPruned();
  let [index = 0, after = 0] = request.after?.split('-').map(Number) ?? [];
  let hasDeleted = false;

  do {
    if (!dryRun && (await store.read(({ db }) => hasMarkedThreads(db)))) {
      await writeBriefly(store, deleteSomeMarked);
      hasDeleted = true;
      continue;
    }
    const stage = STAGES[index];
    if (!stage) break;
    const search = { after, cutoff, dryRun };
    const batch = await (stage === 'events' ? pruneEvents(store, search) : pruneThreads(store, stage, search));
    addPruned(pruned, batch.pruned);
    after = batch.last ?? 0;
    if (batch.last === undefined) index++;
    // SQLite queries are synchronous, so without this a long prune would block the event loop.
    await nextTurn();
  } while (performance.now() < deadline);

  if (hasDeleted) await collectFiles(store).then(() => store.scrub());
  return index < STAGES.length ? { ...pruned, next: `${index}-${after}` } : pruned;
}

async function pruneThreads(store: Store, kind: Thread['kind'], { after, cutoff, dryRun }: Search): Promise<Batch> {
  const { old, parts } = await store.read(async ({ db }) => {
    const threads = db.selectFrom('threads').select(['n', 'created_at']).where('kind', '=', kind);
    const page = await threads.where('n', '>', after).orderBy('n').limit(THREADS).execute();
    // Numbers rise with time, so the search ends at a page with nothing old in it.
    const old = page.filter((thread) => thread.created_at < cutoff).map(({ n }) => n);
    return { old, parts: await partsOf(db, await expiredAmong(db, kind, old, cutoff)) };
  });
  const busy = new Set(parts.filter((part) => part.busy > 0).map(({ root }) => root));
  let roots = [...new Set(parts.map(({ root }) => root))].filter((root) => !busy.has(root));

  if (!dryRun && roots.length > 0) {
    roots = await writeBriefly(store, async (tx) => {
      // A message or a retry may have come meanwhile.
      const expired = await expiredAmong(tx.db, kind, roots, cutoff);
      await markForDeletion(tx, expired);
      return expired;
    });
  }
  const pruned = nothingPruned();
  for (const part of parts) if (roots.includes(part.root)) pruned[TALLIED_AS[part.kind]] += part.count;
  return { pruned, last: old.at(-1) };
}

/** Deletes old events that belong to no thread: those for a deleted chat's cancelled jobs and withdrawn approvals. */
async function pruneEvents(store: Store, { after, cutoff, dryRun }: Search): Promise<Batch> {
  const rows = await store.read(({ db }) => {
    const events = db.selectFrom('events').select('id').where(sql<boolean>`chat is null and job is null`);
    return events.where('id', '>', after).where('created_at', '<', cutoff).orderBy('id').limit(EVENTS).execute();
  });
  const ids = rows.map(({ id }) => id);
  if (dryRun || ids.length === 0) return { pruned: { events: ids.length }, last: ids.at(-1) };
  const { numDeletedRows } = await writeBriefly(store, ({ db }) =>
    db.deleteFrom('events').where('id', 'in', ids).executeTakeFirstOrThrow(),
  );
  return { pruned: { events: Number(numDeletedRows) }, last: ids.at(-1) };
}

async function deleteSomeMarked(tx: Tx): Promise<void> {
  const deadline = performance.now() + TRANSACTION_MS;
  while ((await deleteMarkedBatch(tx)) && performance.now() < deadline);
}

/** Writes, then sleeps for as long as the write took, so that pruning does not starve other writers. */
async function writeBriefly<T>(store: Store, body: (tx: Tx) => Promise<T>): Promise<T> {
  const startedAt = performance.now();
  const result = await store.write(body);
  await sleep(performance.now() - startedAt, undefined, { ref: false });
  return result;
}
