// The backlog with no Temporal. The test plays the worker, so the order in which work is let out is exact.

import { describe, expect, onTestFinished, test } from 'vitest';
import { describeBacklog } from '../../../dist/src/core/backlog/queries.js';
import { admitMessage, createChat, stopTurn } from '../../../dist/src/core/chats/chats.js';
import { describeChat } from '../../../dist/src/core/chats/queries.js';
import { openChat } from '../../../dist/src/core/chats/workflow-start.js';
import { registerAgent } from '../../../dist/src/core/hosts/hosts.js';
import { cancelJob, dispatchJob } from '../../../dist/src/core/jobs/jobs.js';
import { describeJob } from '../../../dist/src/core/jobs/queries.js';
import { CallLimit } from '../../../dist/src/core/model-limits/call-limit.js';
import { Tickets } from '../../../dist/src/core/model-limits/tickets.js';
import { unsentNotices } from '../../../dist/src/core/threads/inbox.js';
import { listUnfinished } from '../../../dist/src/core/threads/unfinished.js';
import { endTurn } from '../../../dist/src/core/turns/steps.js';
import { beginTurn } from '../../../dist/src/core/turns/turns.js';
import { OPERATOR } from '../../../dist/src/protocol/caller.js';
import { Feeder } from '../../../dist/src/runtime/backlog/feeder.js';
import { Window } from '../../../dist/src/runtime/backlog/window.js';
import { OPEN_INTAKE } from '../../../dist/src/store/intake.js';
import { sharedPostgres } from '../../support/postgres.js';
import { gate } from '../../support/stage.js';
import { FULL, newDatabase } from '../../support/stores.js';

const postgres = await sharedPostgres("the backlog's tests on Postgres");

describe.each(postgres ? ['SQLite', 'Postgres'] : ['SQLite'])('on %s', (name) => {
  async function setUp(limits) {
    const store = await (await newDatabase(name === 'Postgres' ? postgres : undefined))(limits);
    await store.write((tx) => registerAgent(tx, 'host', { id: 'a', name: 'A', capabilities: [], maxWorkers: 9 }, true));
    store.intake = FULL;
    let now = 0;
    // No two things happen in the same millisecond.
    const run = (step, ...args) => store.write((tx) => step({ ...tx, now: tx.now - 60_000 + now++ }, ...args));
    const chat = (user, id) => run(createChat, OPERATOR, { agent: 'a', user, id });
    const send = (to, text = 'Hi', id = undefined) => run(admitMessage, OPERATOR, to, { text, id });
    const job = (fields) => run(dispatchJob, { agent: 'a', task: 'Work', caller: OPERATOR, ...fields });
    const finishTurn = (thread, seq) =>
      run(async (tx) => endTurn(tx, thread, await beginTurn(tx, thread, seq), { status: 'completed' }, 'Done.'));
    const unsent = async (thread) =>
      (await store.read(({ db }) => unsentNotices(db, thread.n))).map(({ notice }) => notice);

    /** Starts a feeder, and gives the ids of the threads as it comes to them. */
    function feed(saturated = []) {
      const picked = [];
      const scopedTo = (thread) => picked.push(thread.id) && store.scopedTo(thread);
      const view = { changes: store.changes, read: (body) => store.read(body), scopedTo };
      const feeder = new Feeder(view, () => saturated, expect.unreachable);
      onTestFinished(() => feeder.stop());
      return picked;
    }
    return { store, run, chat, send, job, finishTurn, unsent, feed };
  }

  test('chats go before jobs without starving them, users take turns, and then their chats', async () => {
    const { store, chat, send, job, feed } = await setUp();
    for (const id of ['job-a1', 'job-a2']) await job({ id, user: 'ada' });
    await job({ id: 'job-b1', user: 'bo' });
    for (const id of ['a1', 'a2', 'a3', 'a4', 'a5']) await send(await chat('ada', id));
    for (const id of ['b1', 'b2']) await send(await chat('bo', id));
    await send(await chat('cy', 'c1'));

    // Whatever is let out is taken up at once.
    store.changes.subscribe(['all'], (topic) => {
      if (topic?.startsWith('inbox:')) store.changes.announce(topic.replace('inbox', 'taken'));
    });
    const picked = feed();
    await expect.poll(() => picked).toHaveLength(11);
    expect(picked).toEqual(['a1', 'b1', 'c1', 'job-a1', 'a2', 'b2', 'a3', 'job-b1', 'a4', 'a5', 'job-a2']);
  });

  test('a call that waits for a shared limit gets back in line if its process was taken for gone', async () => {
    const { store } = await setUp();
    const tickets = new Tickets(store, { name: '', size: 1, process: 'host' });
    const { signal } = new AbortController();
    await tickets.draw({ signal }).called;
    const waits = gate();
    const second = tickets.draw({ signal, onWait: waits.open });
    await waits.opened;
    await store.write(({ db, announce }) => announce('leases') ?? db.deleteFrom('model_tickets').execute());
    await second.called;
    expect(await store.read(({ db }) => db.selectFrom('model_tickets').select('process').execute())).toEqual([
      { process: 'host' },
    ]);
  });

  test("a chat's messages are let out five at a time, and its workflow is not told of the rest", async () => {
    const { store, run, chat, send, finishTurn, unsent, feed } = await setUp();
    const talk = await chat('ada');
    const turns = [];
    for (const text of 'x123456') turns.push((await send(talk, text)).turn);
    expect(await run(describeChat, talk.n)).toMatchObject({ waitingMessages: 7, waitingFor: { reason: 'capacity' } });
    expect(await run(describeBacklog, 10)).toMatchObject({ waiting: 7, limit: 10, held: 1 });
    // The sweeper must not give it a workflow.
    expect(await store.read(({ db }) => listUnfinished(db))).toEqual([]);
    await run(stopTurn, talk, {});
    expect(await unsent(talk)).toEqual([{ kind: 'stop', turn: turns[0] }]);

    feed();
    const texts = async () => (await unsent(talk)).map(({ text }) => text).join('');
    await expect.poll(texts).toBe('12345');
    expect(await run(openChat, talk, false)).toMatchObject({ messages: turns.slice(1, 6), heldFrom: turns[6] });
    for (const turn of turns.slice(1, 6)) {
      // It now waits for its own turns, and not for capacity.
      expect([(await run(describeChat, talk.n)).waitingFor, (await run(describeBacklog, 10)).held]).toEqual([
        undefined,
        0,
      ]);
      await finishTurn(talk, turn);
    }
    await expect.poll(texts).toBe('123456');
  });

  test("a job's report does not overtake a message that is held", async () => {
    const { store, run, chat, send, job, finishTurn, unsent, feed } = await setUp();
    const talk = await chat('ada');
    store.intake = OPEN_INTAKE;
    const worker = await job({ chat: talk });
    store.intake = FULL;
    await send(talk);
    const task = await run(({ db }) =>
      db.selectFrom('inbox').select('seq').where('kind', '=', 'task').executeTakeFirst(),
    );
    await finishTurn(worker, task.seq);
    const kinds = async () => (await unsent(talk)).map(({ kind }) => kind);
    expect(await kinds()).toEqual(['dispatch']);

    feed();
    await expect.poll(kinds).toEqual(['dispatch', 'message', 'report']);
  });

  test('a job that is cancelled while it is held never gets a workflow', async () => {
    const { run, job, unsent, feed } = await setUp();
    const [cancelled, kept] = [await job(), await job()];
    expect((await run(describeJob, kept.n)).waitingFor.reason).toBe('capacity');
    await run(cancelJob, cancelled);
    feed();
    await expect.poll(() => unsent(kept)).toEqual([{ kind: 'open' }]);
    await expect.poll(async () => (await run(describeBacklog, 10)).held).toBe(0);
    expect(await unsent(cancelled)).toMatchObject([{ kind: 'cancel' }]);
  });

  test('jobs stay held while their agent has plenty of model calls waiting, and chats do not', async () => {
    const { chat, send, job, feed } = await setUp();
    await job({ id: 'job' });
    for (const id of ['c1', 'c2', 'c3', 'c4', 'c5']) await send(await chat('ada', id));
    const saturated = ['a'];
    const picked = feed(saturated);
    await expect.poll(() => picked).toEqual(['c1', 'c2', 'c3', 'c4', 'c5']);
    saturated.pop();
    await expect.poll(() => picked.at(-1)).toBe('job');
  });

  test('past the limit, the heaviest user is refused first, and at twice the limit everyone is', async () => {
    const { run, chat, send, job } = await setUp({ maxBacklog: 4 });
    const [heavy, light] = [await chat('heavy'), await chat('light')];
    for (const id of ['m1', 'm2', 'm3', 'm4']) await send(heavy, 'Hi', id);
    const refusal = {
      code: 'TOO_MANY',
      limit: 'maxBacklog',
      message: expect.stringContaining('4 (EVERCREW_MAX_BACKLOG)'),
    };
    await expect(send(heavy)).rejects.toMatchObject(refusal);
    await expect(job({ user: 'heavy' })).rejects.toMatchObject(refusal);
    // Neither a repeat, nor a job that an accepted turn dispatches, is new work.
    await send(heavy, 'Hi', 'm4');
    await job({ chat: heavy, caller: undefined });

    await send(light);
    await send(light);
    await expect(send(light)).rejects.toMatchObject(refusal);
    await job({ user: 'third' });
    await expect(job({ user: 'fourth' })).rejects.toMatchObject(refusal);

    for (let count = 0; count < 4; count++) await run(stopTurn, heavy, {});
    await run(stopTurn, light, {});
    await send(heavy);
  });
});

test('a full window still has one place for each of a few users', () => {
  const window = new Window(() => {});
  for (const thread of [1, 2]) window.enter(thread);
  const users = ['ada', 'ada', 'bo', 'cy', null, 'di'];
  expect(users.map((user, index) => window.enterReserve({ n: 10 + index, user }))).toEqual([
    true,
    false,
    true,
    true,
    true,
    false,
  ]);
  expect(window.hasRoom).toBe(false);
  window.leave(1);
  expect(window.hasRoom).toBe(true);
  window.leave(10);
  expect(window.enterReserve({ n: 20, user: 'ada' })).toBe(true);
});

test("background work is held back by its own waiting model calls, and never by chats'", () => {
  const limit = new CallLimit(1, 'maxModelCalls');
  const ask = (isUrgent, count) => Array.from({ length: count }, () => limit.acquire({ isUrgent }));
  ask(true, 500);
  ask(false, 99);
  expect(limit.isSaturated).toBe(false);
  ask(false, 1);
  expect(limit.isSaturated).toBe(true);
});
