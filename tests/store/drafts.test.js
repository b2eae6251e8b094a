import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { DraftWriter } from '../../dist/activities/draft-writer.js';
import { admitMessage, createChat, stopTurn } from '../../dist/src/core/chats/chats.js';
import { registerAgent } from '../../dist/src/core/hosts/hosts.js';
import { followThread } from '../../dist/src/core/threads/follow.js';
import { beginAttempt, recordFailure, recordStep } from '../../dist/src/core/turns/steps.js';
import { beginTurn } from '../../dist/src/core/turns/turns.js';
import { OPERATOR } from '../../dist/src/protocol/caller.js';
import { DEFAULT_LIMITS } from '../../dist/src/protocol/limits.js';
import { openPostgres } from '../../dist/src/store/postgres.js';
import { threadByNumber } from '../../dist/src/store/rows.js';
import { openSqlite } from '../../dist/src/store/sqlite.js';
import { Store } from '../../dist/src/store/store.js';
import { reply } from '../support/maintenance.js';
import { sharedPostgres } from '../support/postgres.js';
import { workspace } from '../support/processes.js';
import { readRecording, writePostgres, writeSqlite } from '../upgrades/recordings.js';

const postgres = await sharedPostgres('drafts on Postgres');

/** Each makes a database, empty or from a recording, and gives a way to connect to it. */
const DATABASES = {
  SQLite(recorded) {
    const file = join(workspace().dir, 'store.db');
    if (recorded) writeSqlite(recorded, file);
    return () => openSqlite(file);
  },
  ...(postgres && {
    async Postgres(recorded) {
      const { url } = await postgres.database();
      if (recorded) await writePostgres(recorded, url);
      return () => openPostgres(url);
    },
  }),
};

async function open(connect) {
  const store = await Store.open(await connect(), DEFAULT_LIMITS);
  onTestFinished(() => store.close());
  return store;
}

/** Gives a function that waits for the next `content` or `reset`. */
function textsOf(store, thread, after = 0) {
  const events = followThread(store, thread, { after });
  return async () => {
    for (;;) {
      const { id, name, data } = (await events.next()).value;
      if (id === undefined) return [name, data.text];
    }
  };
}

describe.each(Object.entries(DATABASES))('on %s', (_, database) => {
  test('a draft is saved piece by piece, another process follows it, and no piece outlives it', async () => {
    const connect = await database();
    const [store, other] = [await open(connect), await open(connect)];
    const run = (action, ...args) => store.write((tx) => action(tx, ...args));
    await run(registerAgent, 'host', { id: 'a', name: 'A', capabilities: [], maxWorkers: 1 }, true);
    const chat = await run(createChat, OPERATOR, { agent: 'a' });
    const { turn } = await run(admitMessage, OPERATOR, chat, { text: 'Hi' });
    const pieces = async () => {
      const rows = await store.read(({ db }) => db.selectFrom('draft_pieces').select('text').orderBy('n').execute());
      return rows.map(({ text }) => JSON.parse(text));
    };
    let draft;
    let writer;
    const attempt = async () => {
      writer?.close();
      draft = await store.write(async (tx) => beginAttempt(tx, await beginTurn(tx, chat, turn), 'host'));
      writer = new DraftWriter(store, chat.n, draft);
    };
    await attempt();
    const next = textsOf(other, chat);
    const write = (text) => writer.append('text', text) ?? next();

    expect(await write('One \0\ud83d')).toEqual(['content', 'One \0\ud83d']);
    expect(await write('\ude00 two')).toEqual(['content', '\ude00 two']);
    expect(await pieces()).toEqual(['One \0\ud83d', '\ude00 two']);
    writer.reset();
    expect(await write('A longer text in its place')).toEqual(['reset', 'A longer text in its place']);
    await attempt();
    expect([await next(), await write('Lost')]).toEqual([
      ['reset', ''],
      ['content', 'Lost'],
    ]);
    await run(recordFailure, chat, draft, { reason: 'model' });
    expect([await next(), await pieces()]).toEqual([['reset', ''], []]);

    await attempt();
    await write('Kept');
    await run(recordStep, chat, { turn, step: 0 }, reply('Kept.', {}));
    expect([await next(), await pieces()]).toEqual([['content', '.'], []]);
    await attempt();
    expect([await write('Then'), await write(' more')]).toEqual([
      ['content', '\n\nThen'],
      ['content', ' more'],
    ]);
    await other.write((tx) => stopTurn(tx, chat, {}));
    writer.close();
    const ended = await store.read(({ db }) => db.selectFrom('turns').select('text').executeTakeFirstOrThrow());
    expect([JSON.parse(ended.text), await pieces()]).toEqual(['Kept.\n\nThen more', []]);
  });

  test('the draft in a store of format 1 can still be read', async () => {
    const recorded = readRecording('format-1-v0.1.0', 'store');
    const turn = recorded.rows.turns.find(({ ended_at, text }) => ended_at === null && text === '""');
    turn.draft = JSON.stringify('Half a\0 thought');
    const store = await open(await database(recorded));
    const thread = await store.read(({ db }) => threadByNumber(db, turn.thread));
    const next = textsOf(store, thread, Math.max(...recorded.rows.events.map(({ id }) => id)));
    expect(await next()).toEqual(['reset', 'Half a\0 thought']);
  });
});
