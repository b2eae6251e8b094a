/** Reads all of a chat, a page at a time and each page in a transaction of its own. */

import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Caller } from '../../../protocol/caller.ts';
import { EvercrewError } from '../../../protocol/errors.ts';
import { present } from '../../../protocol/json.ts';
import type { Page, PageRequest } from '../../../protocol/resources.ts';
import { unpack } from '../../../store/packed.ts';
import { findThread } from '../../../store/rows.ts';
import type { Reading, Store } from '../../../store/store.ts';
import type { Thread } from '../../../store/tables.ts';
import { bytesOf } from '../../files/content.ts';
import { filesOfChat, infoOf, type StoredFile } from '../../files/files.ts';
import { listJobs } from '../../jobs/queries.ts';
import { getVisibleThread } from '../../users/access.ts';
import { describeChat, listMessages } from '../queries.ts';
import { type ChatExport, EXPORT_FORMAT, type ExportedJob, type ExportedStep, type ExportedTurn } from './format.ts';
import { type Lazy, textOf } from './lazy-json.ts';
import { pageOfCalls, pageOfSteers, pageOfSteps, pageOfTurns, summaryOf } from './pages.ts';
import { readShortPage } from './short-page.ts';

/** Rejects at once if there is no such chat. The text breaks off with an error if it is deleted meanwhile. */
export async function exportChat(store: Store, caller: Caller, id: string): Promise<AsyncIterable<string>> {
  const { chat, head } = await store.read(async (reading) => {
    const { db, now } = reading;
    const chat = await getVisibleThread(db, caller, 'chat', id);
    const row = await db.selectFrom('threads').select('instructions').where('n', '=', chat.n).executeTakeFirst();
    const info = { ...(await describeChat(reading, chat.n)), ...present({ instructions: unpack(row?.instructions) }) };
    return { chat, head: { ...EXPORT_FORMAT, exportedAt: now, chat: info, summary: await summaryOf(db, chat.n) } };
  });
  const document: Lazy<ChatExport, 'messages' | 'turns' | 'jobs' | 'files'> = {
    ...head,
    messages: itemsOf(store, chat, (reading, page) => listMessages(reading, chat.n, page)),
    turns: turnsOf(store, chat),
    jobs: jobsOf(store, chat),
    files: filesOf(store, chat),
  };
  return textOf(document);
}

async function* filesOf(store: Store, chat: Thread): AsyncGenerator<Lazy<ChatExport['files'][number], 'data'>> {
  const page = async (reading: Reading, { after }: PageRequest) => {
    const items = await filesOfChat(reading.db, chat.n, Number(after ?? 0));
    return { items, next: items.at(-1)?.n.toString() };
  };
  async function* dataOf(file: StoredFile) {
    for await (const chunk of bytesOf(store, file)) yield { base64: Buffer.from(chunk).toString('base64') };
  }
  for await (const file of itemsOf(store, chat, page)) yield { ...infoOf(file), data: dataOf(file) };
}

async function* jobsOf(store: Store, chat: Thread): AsyncGenerator<Lazy<ExportedJob, 'steers' | 'turns'>> {
  for await (const info of itemsOf(store, chat, (reading, page) => listJobs(reading, { ...page, chat: chat.n }))) {
    const { job, summary } = await store.read(async ({ db }) => {
      const job = await findThread(db, 'job', info.id);
      if (job?.chat !== chat.n) throw deleted({ kind: 'job', id: info.id });
      return { job, summary: await summaryOf(db, job.n) };
    });
    const steers = itemsOf(store, job, ({ db }, page) => pageOfSteers(db, job.n, page));
    yield { ...info, summary, steers, turns: turnsOf(store, job) };
  }
}

async function* turnsOf(store: Store, thread: Thread): AsyncGenerator<Lazy<ExportedTurn, 'steps'>> {
  for await (const { seq, ...turn } of itemsOf(store, thread, ({ db }, page) => pageOfTurns(db, thread.n, page))) {
    yield { ...turn, steps: turn.status === 'waiting' ? [] : stepsOf(store, thread, seq) };
  }
}

async function* stepsOf(store: Store, thread: Thread, turn: number): AsyncGenerator<Lazy<ExportedStep, 'calls'>> {
  const place = { thread: thread.n, turn };
  for await (const { hasCalls, ...step } of itemsOf(store, thread, ({ db }, page) => pageOfSteps(db, place, page))) {
    const calls = itemsOf(store, thread, ({ db }, page) => pageOfCalls(db, { ...place, step: step.step }, page));
    yield { ...step, calls: hasCalls ? calls : [] };
  }
}

async function* itemsOf<T extends object>(
  store: Store,
  thread: Thread,
  read: (reading: Reading, page: PageRequest) => Promise<Page<T>>,
): AsyncGenerator<T> {
  let after: string | undefined;
  do {
    // SQLite queries are synchronous, so without this a long export would block the event loop.
    await nextTurn();
    const page = await store.read(async (reading) => {
      if ((await findThread(reading.db, thread.kind, thread.id))?.n !== thread.n) throw deleted(thread);
      return readShortPage((page) => read(reading, page), after);
    });
    yield* page.items;
    after = page.next;
  } while (after !== undefined);
}

function deleted({ kind, id }: Pick<Thread, 'kind' | 'id'>): EvercrewError {
  return new EvercrewError('NOT_FOUND', `The ${kind} "${id}" was deleted during the export, which is incomplete.`);
}
