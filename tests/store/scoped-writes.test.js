// Writers side by side, on a real Postgres. Each store stands for a replica.

import fc from 'fast-check';
import { sql } from 'kysely';
import { describe, expect, test } from 'vitest';
import { admitMessage, createChat } from '../../dist/src/core/chats/chats.js';
import { registerAgent } from '../../dist/src/core/hosts/hosts.js';
import { cancelJob, dispatchJob } from '../../dist/src/core/jobs/jobs.js';
import { advanceRun } from '../../dist/src/core/pipelines/advance.js';
import { savePipeline } from '../../dist/src/core/pipelines/saved.js';
import { startRun } from '../../dist/src/core/pipelines/start.js';
import { indexNewTexts } from '../../dist/src/core/search/indexer.js';
import { emitAgentEvent, emitOwnEvent } from '../../dist/src/core/threads/events.js';
import { followThread, followWorkers } from '../../dist/src/core/threads/follow.js';
import { changeJob } from '../../dist/src/core/transitions/change-job.js';
import { OPERATOR } from '../../dist/src/protocol/caller.js';
import { AGENT_EVENTS } from '../../dist/src/store/scope.js';
import { sharedPostgres } from '../support/postgres.js';
import { gate } from '../support/stage.js';
import { newDatabase } from '../support/stores.js';

const postgres = await sharedPostgres('the tests of scoped writes');

async function setUp(usualLimits) {
  const open = await newDatabase(postgres);
  const stores = [await open(), await open(), await open()];
  const agent = { id: 'a', name: 'A', capabilities: [], maxWorkers: 9, hooks: { usualLimits } };
  await stores[0].write((tx) => registerAgent(tx, 'host', agent, true));
  const newChat = (user) => stores[0].write((tx) => createChat(tx, OPERATOR, { agent: 'a', user }));
  const rows = (query) => stores[0].read(async ({ db }) => (await sql.raw(query).execute(db)).rows);
  return { stores, newChat, rows };
}

/** Keeps a write open until `commit` is called. */
async function holdOpen(store, body = async () => {}) {
  const [begun, commit] = [gate(), gate()];
  const committed = store.write(async (tx) => {
    await body(tx);
    begun.open();
    // Postgres would end a transaction that is idle.
    while (!(await Promise.race([commit.opened, sql`select pg_sleep(0.01)`.execute(tx.db).then(() => false)])));
  });
  await begun.opened;
  return { commit: () => commit.open(true) ?? committed };
}

describe.runIf(postgres)('scoped writes', () => {
  test("one chat's write holds up its own jobs and a write of the whole store, but no other chat", async () => {
    const { stores, newChat, rows } = await setUp();
    const [chat, other] = [await newChat(), await newChat()];
    const job = await stores[0].write((tx) => dispatchJob(tx, { chat, task: 'Work' }));
    const held = await holdOpen(stores[0].scopedTo({ kind: 'chat', id: chat.id }));
    for (const store of stores)
      await store.scopedTo(other).write((tx) => admitMessage(tx, OPERATOR, other, { text: 'Hi' }));

    const done = [];
    const waiters = async () => (await rows('select 1 from pg_locks where not granted')).length;
    const sameChat = stores[1].scopedTo(job).write(async () => done.push('job'));
    await expect.poll(waiters).toBe(1);
    const whole = stores[2].write(async () => done.push('all'));
    await expect.poll(waiters).toBe(2);
    expect(done).toEqual([]);
    await Promise.all([held.commit(), sameChat, whole]);
    expect(done).toEqual(['job', 'all']);
  });

  test("a run's passes and its steps' endings go on beside a chat's write, and no ending is missed", async () => {
    const { stores, newChat, rows } = await setUp();
    const run = await stores[0].write(async (tx) => {
      await savePipeline(tx, { name: 'wide', steps: [{ id: 'each', agent: 'a', task: 'Work', forEach: '{{input}}' }] });
      return startRun(tx, OPERATOR, 'wide', { input: [1, 2, 3, 4, 5, 6] });
    });
    const held = await holdOpen(stores[0].scopedTo(await newChat()));
    const pass = (store) => store.scopedTo({ name: AGENT_EVENTS }).write((tx) => advanceRun(tx, run, [], false));
    expect((await pass(stores[0])).launch).toHaveLength(6);

    const jobs = await rows("select *, user_id as user, owner as process from threads where kind = 'job'");
    const finish = (tx, job) => changeJob(tx, job, { kind: 'complete', at: tx.now, result: 'Done.' });
    const isReported = async () => (await rows('select is_reported from runs'))[0].is_reported === 1;
    await Promise.all(
      jobs.map(async (job, index) => {
        await stores[index % 3].scopedTo(job).write((tx) => finish(tx, job));
        if (await isReported()) await pass(stores[(index + 1) % 3]);
      }),
    );
    expect(await rows('select status, output from runs')).toEqual([
      { status: 'completed', output: JSON.stringify(Array(6).fill('Done.')) },
    ]);
    await held.commit();
  });

  test('no reader that follows ids misses an event, however late it commits', async () => {
    const { stores, newChat, rows } = await setUp();
    const write = fc.record({
      store: fc.nat(2),
      chat: fc.nat(2),
      isInJob: fc.boolean(),
      lock: fc.constantFrom('scope', 'scope', 'scope', 'all', 'scope, then all'),
      events: fc.array(fc.constantFrom('own', 'agent'), { minLength: 1, maxLength: 3 }),
      lateMs: fc.constantFrom(0, 0, 3, 15),
      fails: fc.constantFrom(false, false, false, false, true),
    });
    const property = fc.asyncProperty(fc.array(write, { minLength: 10, maxLength: 30 }), async (writes) => {
      const chats = [await newChat('ada'), await newChat('ada'), await newChat('bo')];
      const jobs = await stores[0].write(async (tx) => {
        const made = [];
        for (const chat of chats) made.push(await dispatchJob(tx, { chat, task: 'Work' }));
        return made;
      });
      const [{ after }] = await rows('select max(id) as after from events');
      const stop = new AbortController();
      const following = { after, signal: stop.signal };
      const readers = [
        ['agent is not null', followWorkers(stores[0], following)],
        ["user_id = 'ada'", followWorkers(stores[1], { ...following, user: 'ada' })],
        ...chats.map((chat, index) => [`chat = ${chat.n}`, followThread(stores[index], chat, following)]),
        [`job = ${jobs[0].n}`, followThread(stores[2], jobs[0], following)],
      ].map(([condition, stream]) => {
        const seen = [];
        const ended = (async () => {
          for await (const { id, data } of stream) seen.push({ id, isLast: data.isLast });
        })();
        return { condition, seen, ended };
      });

      const emit = (tx, index, thread, kind, data) => {
        const source = { agent: 'a', user: thread.user, chat: chats[index].n, job: jobs[index].n };
        return kind === 'own'
          ? emitOwnEvent(tx, thread, { name: 'waiting', data })
          : emitAgentEvent(tx, source, { name: 'WorkerSteered', data });
      };
      const outcomes = await Promise.allSettled(
        writes.map(({ store, chat, isInJob, lock, events, lateMs, fails }) => {
          const thread = (isInJob ? jobs : chats)[chat];
          return stores[store].scopedTo(lock === 'all' ? undefined : thread).write(async (tx) => {
            for (const kind of events) await emit(tx, chat, thread, kind, {});
            await sql`select pg_sleep(${lateMs / 1000})`.execute(tx.db);
            if (lock === 'scope, then all') tx.reach.lockAll();
            if (fails) throw new Error('Undone.');
          });
        }),
      );
      expect(outcomes.map(({ reason }) => reason?.message)).toEqual(
        writes.map(({ fails }) => (fails ? 'Undone.' : undefined)),
      );

      await stores[0].write(async (tx) => {
        for (const [index, chat] of chats.entries()) await emit(tx, index, chat, 'agent', { isLast: true });
      });
      for (const { condition, seen } of readers) {
        const stored = await rows(`select id from events where id > ${after} and ${condition} order by id`);
        await expect.poll(() => seen.at(-1)?.id).toBe(stored.at(-1).id);
        expect(
          seen.map(({ id }) => ({ id })),
          condition,
        ).toEqual(stored);
      }
      stop.abort();
      await Promise.allSettled(readers.map(({ ended }) => ended));
    });
    await fc.assert(property, { seed: 2317, numRuns: 15, endOnFailure: true });
  });

  test('the search index does not pass over a message that commits late', async () => {
    const { stores, newChat, rows } = await setUp();
    const [slow, quick] = [await newChat(), await newChat()];
    const held = await holdOpen(stores[0].scopedTo(slow), (tx) =>
      admitMessage(tx, OPERATOR, slow, { text: 'tortoise' }),
    );
    await stores[1].scopedTo(quick).write((tx) => admitMessage(tx, OPERATOR, quick, { text: 'hare' }));
    const indexed = indexNewTexts(stores[2], 60_000, { mayBegin: true });
    await expect.poll(() => rows('select 1 from pg_locks where not granted')).toHaveLength(1);
    await Promise.all([held.commit(), indexed]);
    expect(await rows('select word from search_words order by word')).toEqual([{ word: 'hare' }, { word: 'tortoise' }]);
  });

  test("a user's limits hold over chats that are written side by side", async () => {
    const { stores, newChat, rows } = await setUp({ messagesPerMinute: 8, runningJobs: 2, tokensPerDay: 1000 });
    const chats = await Promise.all(Array.from({ length: 12 }, () => newChat('ada')));
    const inEach = (threads, body) =>
      Promise.allSettled(
        threads.map((thread, index) => stores[index % 3].scopedTo(thread).write((tx) => body(tx, thread))),
      );
    const statuses = async () =>
      Object.fromEntries((await rows('select status, count(*) from jobs group by 1')).map(Object.values));

    const outcomes = await inEach(chats, (tx, chat) => dispatchJob(tx, { chat, task: 'Work', caller: OPERATOR }));
    expect(outcomes.flatMap(({ reason }) => (reason ? (reason.limit ?? reason) : []))).toEqual(
      Array(4).fill('messagesPerMinute'),
    );
    expect(await statuses()).toEqual({ running: 2, queued: 6 });

    // Each of these starts a job of another chat in its slot.
    const running = (await rows("select thread from jobs where status = 'running'")).map(({ thread }) => thread);
    await inEach(
      outcomes.flatMap(({ value }) => (running.includes(value?.n) ? value : [])),
      cancelJob,
    );
    expect(await statuses()).toEqual({ cancelled: 2, running: 2, queued: 4 });
  });

  test('writes to one scope keep their order, and a scope that names nothing gets the whole store', async () => {
    const { stores, newChat } = await setUp();
    const chat = await newChat();
    const texts = Array.from({ length: 30 }, (_, index) => `Message ${index}`);
    const scoped = stores[0].scopedTo({ kind: 'chat', id: chat.id });
    const admitted = await Promise.all(
      texts.map((text) => scoped.write((tx) => admitMessage(tx, OPERATOR, chat, { text }))),
    );
    const turns = admitted.map(({ turn }) => turn);
    expect(turns).toEqual(turns.toSorted((a, b) => a - b));

    let runs = 0;
    await stores[0].scopedTo({ kind: 'chat', id: "no'\\\0; such" }).write(async ({ reach }) => {
      runs++;
      reach.lockAll();
    });
    expect(runs).toBe(1);
  });
});
