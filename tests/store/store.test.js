// The store and its transitions with no Temporal, so that a test can play any interleaving of attempts.

import { join } from 'node:path';
import fc from 'fast-check';
import { sql } from 'kysely';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { listAgents } from '../../dist/src/core/agents/queries.js';
import { admitMessage, createChat, deleteChat, stopTurn } from '../../dist/src/core/chats/chats.js';
import { describeChat, listChats, listMessages } from '../../dist/src/core/chats/queries.js';
import { openChat } from '../../dist/src/core/chats/workflow-start.js';
import { entriesOf, readTranscript } from '../../dist/src/core/context/transcript.js';
import { windowOf } from '../../dist/src/core/context/window.js';
import { leave, registerAgent } from '../../dist/src/core/hosts/hosts.js';
import { answerJob, cancelJob, dispatchJob } from '../../dist/src/core/jobs/jobs.js';
import { describeJob, listJobs } from '../../dist/src/core/jobs/queries.js';
import { jobSkills } from '../../dist/src/core/jobs/skills.js';
import { openJob } from '../../dist/src/core/jobs/workflow-start.js';
import { finishMail, postToAll } from '../../dist/src/core/mail/mail.js';
import { advanceRun } from '../../dist/src/core/pipelines/advance.js';
import { cancelRun } from '../../dist/src/core/pipelines/ending.js';
import { describeRun, listPipelines, listRuns } from '../../dist/src/core/pipelines/queries.js';
import { savePipeline } from '../../dist/src/core/pipelines/saved.js';
import { retryRun, startRun } from '../../dist/src/core/pipelines/start.js';
import { expireMail } from '../../dist/src/core/retention/expire-mail.js';
import { expireRequest, orphanedRequests } from '../../dist/src/core/swarm/cancel-requests.js';
import { addConnection } from '../../dist/src/core/swarm/connections.js';
import { registerHub } from '../../dist/src/core/swarm/hubs.js';
import { register } from '../../dist/src/core/swarm/members.js';
import { reply as answer } from '../../dist/src/core/swarm/replies.js';
import { describeRequest } from '../../dist/src/core/swarm/request-queries.js';
import { openRequest } from '../../dist/src/core/swarm/requests.js';
import { route } from '../../dist/src/core/swarm/routing.js';
import { emitOwnEvent } from '../../dist/src/core/threads/events.js';
import { followThread } from '../../dist/src/core/threads/follow.js';
import { unsentNotices } from '../../dist/src/core/threads/inbox.js';
import { listUnfinished, threadsInTurn } from '../../dist/src/core/threads/unfinished.js';
import { readValue } from '../../dist/src/core/threads/values.js';
import { requestOf } from '../../dist/src/core/transitions/settle-request.js';
import { recordResult } from '../../dist/src/core/turns/calls.js';
import { saveDraft } from '../../dist/src/core/turns/drafts.js';
import { beginAttempt, recordFailure, recordStep } from '../../dist/src/core/turns/steps.js';
import { beginTurn } from '../../dist/src/core/turns/turns.js';
import { OPERATOR } from '../../dist/src/protocol/caller.js';
import { DEFAULT_LIMITS } from '../../dist/src/protocol/limits.js';
import { openPostgres } from '../../dist/src/store/postgres.js';
import { prepared } from '../../dist/src/store/prepared.js';
import { findThread, findTurn, pendingRows } from '../../dist/src/store/rows.js';
import { openSqlite } from '../../dist/src/store/sqlite.js';
import { Store, undoable } from '../../dist/src/store/store.js';
import { sharedPostgres } from '../support/postgres.js';
import { workspace } from '../support/processes.js';

const postgres = await sharedPostgres("the store's tests on Postgres");

const DATABASES = {
  async SQLite() {
    const file = join(workspace().dir, 'store.db');
    return () => openSqlite(file);
  },
  ...(postgres && {
    async Postgres() {
      const { url } = await postgres.database();
      return () => openPostgres(url);
    },
  }),
};

const AGENT = { id: 'a', name: 'A', capabilities: [], maxWorkers: 2 };
const ODD = 'a\0b \ud800 👩‍👧';
const reply = (text, ...names) => ({
  text,
  calls: names.map((name) => ({ name, arguments: { ODD }, inOrder: false })),
  model: 'm',
  usage: { inputTokens: 1, outputTokens: 1 },
  startedAt: 0,
  estimate: 1,
});

describe.each(Object.keys(DATABASES))('on %s', (name) => {
  async function setUp() {
    const backend = await DATABASES[name]();
    const open = async () => {
      const store = await Store.open(await backend(), DEFAULT_LIMITS);
      onTestFinished(() => store.close());
      return store;
    };
    const store = await open();
    /** Runs a transition or a query in a transaction of its own. */
    const run = (action, ...args) => store.write((tx) => action(tx, ...args));
    await run(registerAgent, 'host', AGENT, true);
    const chat = await run(createChat, OPERATOR, { agent: 'a', context: ODD });
    const { turn } = await run(admitMessage, OPERATOR, chat, { text: ODD });
    const transcript = () =>
      store.read(({ db }) => readTranscript(db, chat, turn, windowOf([{ inputTokens: 128_000 }]))).then(entriesOf);
    return { store, open, run, chat, turn, transcript };
  }

  test('a store takes a prefix until it has had work or has run with a Temporal', async () => {
    const backend = await DATABASES[name]();
    const prefixAfter = async (prefix, use = async () => {}) => {
      const store = await Store.open(await backend(), DEFAULT_LIMITS, prefix);
      await store.write(use).finally(() => store.close());
      return store.deployment.prefix;
    };
    const joinTemporal = (id) => (tx) => tx.db.updateTable('deployment').set({ namespace_id: id }).execute();
    expect(await prefixAfter(undefined)).toBe('evercrew');
    expect(await prefixAfter('a')).toBe('a');
    expect(await prefixAfter(undefined, joinTemporal('n'))).toBe('a');
    expect(await prefixAfter('b', joinTemporal(null))).toBe('a');
    expect(await prefixAfter('c', (tx) => createChat(tx, OPERATOR, { agent: 'a' }))).toBe('c');
    expect(await prefixAfter('d')).toBe('c');
  });

  test("a prepared query takes each call's values, and refuses to compute with them", async () => {
    const { store, chat } = await setUp();
    const ids = (db) => db.selectFrom('threads').select('id').where('kind', '=', 'chat');
    const find = prepared((db, { n }, agent) => ids(db).where('agent', '=', agent).where('n', '=', n));
    const findNext = prepared((db, n) => ids(db).where('n', '=', n + 1));
    await store.read(async ({ db }) => {
      expect(await find(db, chat, 'other')).toEqual([]);
      expect(await find(db, chat, 'a')).toEqual([{ id: chat.id }]);
      expect(await find(db, { n: chat.n + 1 }, 'a')).toEqual([]);
      await expect(findNext(db, 0)).rejects.toThrow('cannot compute');
    });
  });

  test('the first recorded reply or result wins, and odd text is kept', async () => {
    const { run, chat, turn, transcript } = await setUp();
    expect(await run(beginTurn, chat, turn)).toEqual(await run(beginTurn, chat, turn));
    await run(recordStep, chat, { turn, step: 0 }, reply(ODD, ODD));
    await run(recordStep, chat, { turn, step: 0 }, reply('A stale attempt.'));
    const key = { thread: chat.n, turn, step: 0, position: 0 };
    await run(recordResult, chat, key, { ok: true, result: ODD });
    expect(await run(recordResult, chat, key, { ok: false, result: 'Stale.' })).toEqual({ ok: true, result: ODD });
    await run(recordStep, chat, { turn, step: 1 }, reply('End.'));

    expect(await transcript()).toMatchObject([
      { role: 'user', text: ODD },
      { role: 'assistant', text: ODD, calls: [{ name: ODD, arguments: { ODD }, result: ODD }] },
      { role: 'assistant', text: 'End.', calls: [] },
    ]);
    expect((await run(listMessages, chat.n, {})).items.map(({ text }) => text)).toEqual([ODD, `${ODD}\n\nEnd.`]);
    expect((await run(listChats, { agent: 'a' })).items).toMatchObject([
      { context: ODD, usage: { inputTokens: 2 }, status: 'idle' },
    ]);
    for (const ref of [`input-${turn}`, `reply-${turn}-0`, `result-${turn}-0-0`])
      expect(await run(readValue, ref, OPERATOR)).toBe(ODD);
  });

  test('an older attempt cannot write its draft or its failure, and nothing is recorded after a stop', async () => {
    const { store, run, chat, turn, transcript } = await setUp();
    const attempt = () => store.write(async (tx) => beginAttempt(tx, await beginTurn(tx, chat, turn), 'host'));
    const [older, newer] = [await attempt(), await attempt()];
    await run(saveDraft, chat.n, newer, { start: 0, text: 'Newer' });
    await run(saveDraft, chat.n, older, { start: 0, text: 'Older' });
    await run(recordFailure, chat, older, { reason: 'model' });
    expect(await run(describeChat, chat.n)).not.toHaveProperty('waitingFor');

    await run(stopTurn, chat, {});
    await run(recordStep, chat, { turn, step: 0 }, reply('Too late.', 'skill'));
    expect((await transcript()).at(-1)).toMatchObject({ text: 'Newer', calls: [] });
    const names = [];
    for await (const event of followThread(store, chat, { after: 0 })) if (names.push(event.name) === 3) break;
    expect(names).toEqual(['start', 'content', 'end']);
  });

  test('a late attempt at opening a chat leaves its turn running', async () => {
    const { store, run, chat, turn } = await setUp();
    await run(openChat, chat, false);
    await run(beginTurn, chat, turn);

    expect(await run(openChat, chat, false)).toMatchObject({ leftBehind: { turn, step: 0 }, position: undefined });
    expect(await store.read(({ db }) => findTurn(db, turn))).toMatchObject({ status: 'running' });
  });

  async function setUpReports() {
    const { store, run, chat, turn } = await setUp();
    await run(beginTurn, chat, turn);
    await run(stopTurn, chat, {});
    const report = async () => {
      const thread = await run(dispatchJob, { chat, task: 'Task.' });
      const { position } = await run(openJob, thread);
      await run(beginTurn, thread, position.turn);
      await run(recordStep, thread, position, reply('Done.'));
      return (await store.read(({ db }) => pendingRows(db, chat.n).execute())).at(-1).seq;
    };
    const [first, takenAlong] = [await report(), await report()];
    await run(beginTurn, chat, first);
    await run(stopTurn, chat, {});
    return { store, run, chat, report, takenAlong };
  }

  test("a report's turn never gets a place in the transcript before a turn that has already been taken", async () => {
    const { store, run, chat, report, takenAlong } = await setUpReports();
    // A message's turn begins early and is stopped, all before the workflow comes to the report that was taken along.
    const { turn } = await run(admitMessage, OPERATOR, chat, { text: 'Hi' });
    await run(beginTurn, chat, turn);
    const later = await report();
    await run(stopTurn, chat, {});
    expect(await run(beginTurn, chat, takenAlong)).toBeUndefined();

    // The workflow takes that turn to have covered the later report, and so is told again.
    const { seq, notice } = (await store.read(({ db }) => unsentNotices(db, chat.n))).at(-1);
    expect([seq > later, notice]).toMatchObject([true, { kind: 'report', surface: true, status: 'completed' }]);
    expect(await run(beginTurn, chat, seq)).toMatchObject({ status: 'running' });
  });

  test('a late attempt at a turn that had no news takes no later report', async () => {
    const { run, chat, report, takenAlong } = await setUpReports();
    expect(await run(beginTurn, chat, takenAlong)).toBeUndefined();

    const later = await report();
    expect(await run(beginTurn, chat, takenAlong)).toBeUndefined();
    expect(await run(beginTurn, chat, later)).toMatchObject({ id: later, status: 'running' });
  });

  // SQLite's readers and writers take turns.
  test.runIf(name === 'Postgres')('a reply that is recorded in the middle of a read takes no text back', async () => {
    const { store, run, chat, turn } = await setUp();
    const draft = await store.write(async (tx) => beginAttempt(tx, await beginTurn(tx, chat, turn), 'host'));
    store.drafts.set(chat.n, { ...draft, text: 'So far' });
    const events = followThread(store, chat, { after: 0 });
    const next = async () => (await events.next()).value;
    expect([await next(), await next()]).toMatchObject([{ name: 'start' }, { data: { text: 'So far' } }]);

    vi.spyOn(store, 'retrying').mockReturnValueOnce({
      read: (body) =>
        store.read(async (reading) => {
          await findTurn(reading.db, turn);
          await run(recordStep, chat, { turn, step: 0 }, reply('So far, so good.'));
          store.drafts.delete(chat.n);
          return body(reading);
        }),
    });
    store.changes.announce(`events:${chat.n}`);
    expect([await next(), await next()]).toMatchObject([
      { name: 'content', data: { text: ', so good.' } },
      { name: 'end' },
    ]);
  });

  test('deleting a chat, or the leaving of its owner, removes every row and notes the workflows', async () => {
    const { store, run, chat, turn } = await setUp();
    await run(beginTurn, chat, turn);
    await run(recordStep, chat, { turn, step: 0 }, reply('Text.', 'skill'));
    const throwaway = await run(createChat, OPERATOR, { agent: 'a', process: 'host' });
    for (const each of [chat, throwaway]) await run(dispatchJob, { chat: each, task: 'Task.' });
    await run(deleteChat, chat);
    await run(leave, 'host');
    await run(recordStep, chat, { turn, step: 1 }, reply('Too late.'));

    const count = async (table) => (await store.read(({ db }) => db.selectFrom(table).selectAll().execute())).length;
    for (const table of ['threads', 'jobs', 'inbox', 'turns', 'steps', 'calls', 'hosts'])
      expect(await count(table), table).toBe(0);
    expect([await count('erasures'), await count('events')]).toEqual([4, 2]);
    expect((await run(listAgents, OPERATOR, {})).items).toMatchObject([{ id: 'a', status: 'offline' }]);
  });

  test('whatever happens to jobs, slots are full but never overfull, and each job has at most one final event', async () => {
    const { store, run } = await setUp();
    const action = fc.tuple(fc.constantFrom('dispatch', 'dispatch', 'finish', 'ask', 'answer', 'cancel'), fc.nat(5));
    const property = fc.asyncProperty(fc.array(action, { minLength: 10, maxLength: 25 }), async (actions) => {
      const chat = await run(createChat, OPERATOR, { agent: 'a' });
      const jobs = [await run(dispatchJob, { chat, task: 'Task.' })];
      for (const [what, pick] of actions) {
        const job = jobs[pick % jobs.length];
        const unlessConflict = (error) => expect(error.code).toBe('CONFLICT');
        const { job: state, position } = await run(openJob, job);
        if (what === 'dispatch') jobs.push(await run(dispatchJob, { chat, task: 'Task.' }));
        else if (what === 'answer') await run(answerJob, job, { answer: 'Yes.' }).catch(unlessConflict);
        else if (what === 'cancel') await run(cancelJob, job).catch(unlessConflict);
        else if (state.status === 'running') {
          await run(beginTurn, job, position.turn);
          await run(recordStep, job, position, reply(what === 'ask' ? '<worker_question>?' : 'Done.'));
        }
        const { counts } = await run(jobSkills({ modes: new Set(), workers: [] }, false).at(-1).run, chat, {});
        expect(counts.running).toBe(Math.min(2, counts.running + counts.queued));
      }

      const { items } = await run(listJobs, { chat: chat.n });
      const events = await store.read(({ db }) =>
        db.selectFrom('events').selectAll().where('chat', '=', chat.n).execute(),
      );
      for (const [index, { id, completedAt, status }] of items.entries()) {
        const own = events.filter(({ data }) => JSON.parse(data).jobId === id);
        expect(own.filter(({ name }) => /Completed|Failed|Cancelled/.test(name))).toHaveLength(completedAt ? 1 : 0);
        expect(JSON.parse(own.at(-1).data).status).toBe(status);
        const isAmong = async (list) => (await store.read(({ db }) => list(db))).some(({ n }) => n === jobs[index].n);
        expect([await isAmong(listUnfinished), await isAmong((db) => threadsInTurn(db).execute())]).toEqual([
          !completedAt,
          /queued|running/.test(status),
        ]);
      }
      expect((await run(openChat, chat, false)).jobs.map(({ status }) => status)).toEqual(
        items.map(({ status }) => status),
      );
    });
    await fc.assert(property, { seed: 7, numRuns: 12 });
  });

  test('an agent that comes back with more slots starts its queued jobs', async () => {
    const { run, chat } = await setUp();
    const jobs = [];
    for (const _ of [1, 2, 3]) jobs.push(await run(dispatchJob, { chat, task: 'Task.' }));
    expect((await run(describeJob, jobs[2].n)).status).toBe('queued');
    await run(registerAgent, 'host', { ...AGENT, maxWorkers: 3 }, true);
    expect((await run(describeJob, jobs[2].n)).status).toBe('running');
  });

  test('mail is counted as it comes and goes, a request is retried and settled, and old rows are pruned', async () => {
    const { store, run } = await setUp();
    const member = async (name) => ({
      name,
      n: await run(register, { name, base: name, capabilities: [ODD] }),
      rights: {},
      rightsOf: () => ({}),
    });
    const [from, to] = [await member('from'), await member(ODD)];
    await run(registerHub, 'hub');
    for (const { n } of [from, to]) await run(addConnection, { id: `c${n}`, hub: 'hub', member: n, instance: ODD });
    const message = { id: ODD, type: 'note', sender: from.name, content: ODD };
    const waiting = async () => (await run(listAgents, OPERATOR, {})).items.at(-1).mail;
    for (const key of ['a', 'a', 'b'])
      await run(postToAll, { message: { ...message, id: key }, chain: [], key }, [to.n]);

    const request = await store.write((tx) => {
      const callee = async () => ({
        ...(await route(tx, from, { type: 'note', capability: ODD, strategy: 'least-busy' })),
        message,
      });
      return openRequest(tx, {
        id: 'r',
        content: 1,
        caller: from.name,
        terms: { timeoutMs: 1, retries: 1 },
        chain: [],
        callee,
      });
    });
    const { due_at: dueAt } = await store.read(({ db }) => requestOf(db, request.n));
    for (const _ of ['once', 'again'])
      expect(await run(expireRequest, request, dueAt)).toMatchObject({ status: 'running', attempt: 2 });
    expect([await waiting(), await store.read(({ db }) => orphanedRequests(db))]).toEqual([
      { waiting: 3, dropped: 0 },
      [],
    ]);
    await run(answer, to, { id: 'x', type: 'done', sender: to.name, content: ODD }, ODD, {});
    expect(await run(describeRequest, request.n)).toMatchObject({ status: 'completed', result: ODD, agent: ODD });
    await run(finishMail, (eb) =>
      eb('letter', 'in', eb.selectFrom('letters').select('seq').where('message_id', '=', '"a"')),
    );

    const lettersAfter = (hours) =>
      store.write(async (tx) => {
        await expireMail({ ...tx, now: tx.now + hours * 3600_000 });
        return (await tx.db.selectFrom('letters').select('seq').execute()).length;
      });
    expect([await lettersAfter(0), await lettersAfter(2), await waiting()]).toEqual([4, 1, { waiting: 1, dropped: 0 }]);
    expect([await lettersAfter(200), await lettersAfter(202), await waiting()]).toEqual([
      1,
      0,
      { waiting: 0, dropped: 1 },
    ]);
    expect(await store.read(({ db }) => db.selectFrom('requests').select('thread').execute())).toEqual([]);
  });

  test('a repeated pass over a run admits nothing twice, and an answer that came before a cancel is kept', async () => {
    const { store, run } = await setUp();
    const steps = [{ id: 'each', agent: 'a', task: '{{item}}', forEach: '{{input}}' }];
    for (const _ of ['once', 'again']) await run(savePipeline, { name: 'p', steps });
    const thread = await run(startRun, OPERATOR, 'p', { input: [ODD, 'second'] });
    const pass = (launched = []) => run(advanceRun, thread, launched, true);
    const finish = async ({ input }, text) => {
      const job = await store.read(({ db }) => findThread(db, 'job', input.job.input.id));
      const { position } = await run(openJob, job);
      await run(beginTurn, job, position.turn);
      await run(recordStep, job, position, reply(text));
    };

    const first = await pass();
    expect(await pass()).toEqual(first);
    expect((await pass(first.launch.map(({ workflowId }) => workflowId))).launch).toEqual([]);
    await finish(first.launch[0], ODD);
    await run(cancelRun, thread);
    await run(retryRun, OPERATOR, thread);
    const { launch } = await pass();
    expect(launch.map(({ input }) => input.job.summary)).toEqual(['a: second']);
    await finish(launch[0], '<worker_question>?');
    expect((await run(describeRun, thread.n)).steps.each.waitingFor).toEqual({ reason: 'answer' });
    expect((await pass()).dueAt).toBeUndefined();
    await run(answerJob, await store.read(({ db }) => findThread(db, 'job', launch[0].input.job.input.id)), {
      answer: '!',
    });
    expect((await pass()).dueAt).toBeGreaterThan(Date.now());
    await finish(launch[0], 'Second.');
    await pass();
    expect((await run(listRuns, { pipeline: 'p' })).items).toMatchObject([
      { status: 'completed', output: [ODD, 'Second.'] },
    ]);
    expect((await run(listPipelines, OPERATOR, {})).items).toMatchObject([{ name: 'p', steps }]);

    // The requests of its steps do not expire as tasks do.
    await store.write((tx) => expireMail({ ...tx, now: tx.now + 2 * tx.limits.mailLifeMs }));
    expect(await store.read(({ db }) => db.selectFrom('requests').select('thread').execute())).toHaveLength(3);
  });

  test('stores that open together migrate once, and a reader misses no event of writers side by side', async () => {
    const backend = await DATABASES[name]();
    // SQLite's driver waits for its lock without yielding, so one process can hold only one writer.
    const stores = await Promise.all(
      Array.from({ length: name === 'SQLite' ? 1 : 4 }, async () => Store.open(await backend(), DEFAULT_LIMITS)),
    );
    onTestFinished(() => Promise.all(stores.map((store) => store.close())));
    expect(new Set(stores.map(({ deployment }) => deployment.id)).size).toBe(1);
    const chat = await stores[0].write(async (tx) => {
      await registerAgent(tx, 'host', AGENT, true);
      return createChat(tx, OPERATOR, { agent: 'a' });
    });
    const writes = Array.from({ length: 60 }, (_, n) =>
      stores[n % stores.length].write(async (tx) => {
        await emitOwnEvent(tx, chat, { name: 'waiting', data: { n } });
        // Some take longer to commit than those that draw their id after them.
        for (let step = 0; step < (n % 3) * 5; step++) await sql`select 1`.execute(tx.db);
      }),
    );
    const seen = [];
    for await (const { data } of followThread(stores[0], chat, { after: 0 }))
      if (seen.push(data.n) === writes.length) break;
    await Promise.all(writes);
    expect(new Set(seen).size).toBe(writes.length);
  });

  test('a transaction that throws leaves nothing and announces nothing', async () => {
    const { store, chat, turn } = await setUp();
    const topics = [];
    store.changes.subscribe(['all'], (topic) => topics.push(topic));
    await expect(
      store.write((tx) => beginTurn(tx, chat, turn).then(() => Promise.reject(new Error('No.')))),
    ).rejects.toThrow('No.');
    expect([await store.read(({ db }) => findTurn(db, turn)), topics]).toEqual([undefined, []]);
  });

  test('metrics and logs hear only of what has committed, and not of a stale attempt', async () => {
    const { store, run, chat, turn } = await setUp();
    const heard = [];
    store.facts.listen(({ kind, event }) => heard.push(event?.name ?? kind));
    const undone = (tx) => beginTurn(tx, chat, turn).then(() => Promise.reject(new Error('No.')));
    await expect(run(undone)).rejects.toThrow('No.');
    await run((tx) => undoable(tx, () => undone(tx)).catch(() => {}));
    await run(beginTurn, chat, turn);
    for (const text of ['First.', 'Stale.']) await run(recordStep, chat, { turn, step: 0 }, reply(text));
    expect(heard).toEqual(['start', 'tokens', 'end', 'turn-ended']);
  });

  test('the store opens again unchanged, and one from a later version is refused', async () => {
    const { store, open, chat } = await setUp();
    expect(await (await open()).read((reading) => describeChat(reading, chat.n))).toMatchObject({ waitingMessages: 1 });
    await store.write(({ db }) => sql`insert into formats (version) values (999)`.execute(db));
    await expect(open()).rejects.toThrow(/format 999.*Upgrade evercrew/);
  });
});
