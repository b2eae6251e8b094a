/** One stream for a whole screen, or for all of a browser's tabs: what has changed, and the text of some chats. */

import { setTimeout as sleep } from 'node:timers/promises';
import { merge } from '../../common/merge-streams.ts';
import type { Caller } from '../../protocol/caller.ts';
import type { Change, FeedEvent } from '../../protocol/views.ts';
import type { Interest } from '../../store/changes.ts';
import { userTopic } from '../../store/changes.ts';
import { lastEventOf } from '../../store/rows.ts';
import type { Db, Store } from '../../store/store.ts';
import { findVisibleThread, maySee } from '../users/access.ts';
import { followShared, type SharedTextEvent } from './follow.ts';

/** Changes within this time are sent as one event. */
const THROTTLE_MS = 100;
/**
 * A longer pause after `all`, which makes every reader reload everything. With SQLite, every write by another process
 * is reported as `all`.
 */
const THROTTLE_ALL_MS = 500;

/** A `FeedEvent` whose text is not copied for its reader. */
export type SharedFeedEvent =
  Extract<FeedEvent, { name: 'changed' }> | (SharedTextEvent & { data: { chatId: string } });

/** It ends when the signal aborts or the store does. */
export async function* followFeed(
  store: Store,
  caller: Caller,
  chats: string[],
  outer: AbortSignal,
): AsyncGenerator<SharedFeedEvent> {
  const done = new AbortController();
  const signal = AbortSignal.any([outer, done.signal]);
  try {
    yield* merge([followChanges(store, caller, signal), ...chats.map((id) => followText(store, caller, id, signal))]);
  } finally {
    done.abort();
  }
}

async function* followChanges(store: Store, caller: Caller, signal: AbortSignal): AsyncGenerator<SharedFeedEvent> {
  let isFirst = true;
  for await (const topics of store.changes.watch(['all'], signal)) {
    const isAll = topics.has('all') || topics.has('erasures');
    const change = isAll
      ? everything()
      : await store.retrying(signal).read(({ db }) => describeChange(db, caller, topics));
    if (change) yield { name: 'changed', data: change };
    await sleep(isAll && !isFirst ? THROTTLE_ALL_MS : THROTTLE_MS);
    isFirst = false;
  }
}

function everything(): Change {
  return { all: true, work: true, chats: [], jobs: [], runs: [], tasks: [] };
}

async function describeChange(db: Db, caller: Caller, topics: Set<Interest>): Promise<Change | undefined> {
  const change = { ...everything(), all: false, work: topics.has(caller.operator ? 'agents' : userTopic(caller.user)) };

  const numbersIn = (pattern: RegExp) => [...topics].flatMap((topic) => pattern.exec(topic)?.[1] ?? []).map(Number);
  const changed = new Set(numbersIn(/^(?:events|ended|inbox):(\d+)$/));
  const numbers = [...changed, ...numbersIn(/^draft:(\d+)$/)];
  const threads = db.selectFrom('threads').select(['n', 'kind', 'id', 'user_id']);
  const rows = numbers.length > 0 ? await threads.where('n', 'in', numbers).execute() : [];
  // A job's draft is part of its summary. A chat's comes as text instead.
  const named = rows.filter(({ n, kind, user_id }) => maySee(caller, user_id) && (kind === 'job' || changed.has(n)));
  for (const { kind, id } of named) change[kind === 'request' ? 'tasks' : (`${kind}s` as const)].push(id);
  return change.work || named.length > 0 ? change : undefined;
}

/** A chat that does not exist has no text: one tab's deleted chat must not cost the others their stream. */
async function* followText(
  store: Store,
  caller: Caller,
  chatId: string,
  signal: AbortSignal,
): AsyncGenerator<SharedFeedEvent> {
  const start = await store.retrying(signal).read(async ({ db }) => {
    const chat = await findVisibleThread(db, caller, 'chat', chatId);
    return chat && { chat, after: await lastEventOf(db, chat) };
  });
  if (!start) return;
  for await (const { name, data } of followShared(store, start.chat, { after: start.after, signal })) {
    if (name === 'content' || name === 'reset') yield { name, data: { chatId, ...data } };
  }
}
