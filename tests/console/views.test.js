// The reads behind the console, on each database, with no Temporal and no browser.
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, onTestFinished, test } from 'vitest';
import { decideApproval, requestApproval } from '../../dist/src/core/approvals/approvals.js';
import { admitMessage, createChat, deleteChat } from '../../dist/src/core/chats/chats.js';
import { listChatSummaries } from '../../dist/src/core/chats/views.js';
import { registerAgent } from '../../dist/src/core/hosts/hosts.js';
import { answerJob, cancelJob, dispatchJob } from '../../dist/src/core/jobs/jobs.js';
import { listSpans } from '../../dist/src/core/jobs/timeline.js';
import { listJobSummaries, summarizeJob } from '../../dist/src/core/jobs/views.js';
import { openJob } from '../../dist/src/core/jobs/workflow-start.js';
import { advanceRun } from '../../dist/src/core/pipelines/advance.js';
import { savePipeline } from '../../dist/src/core/pipelines/saved.js';
import { startRun } from '../../dist/src/core/pipelines/start.js';
import { describeGraph, describeStepDetail, listRunSummaries } from '../../dist/src/core/pipelines/views.js';
import { followFeed } from '../../dist/src/core/threads/feed.js';
import { excerptOf } from '../../dist/src/core/threads/previews.js';
import { readValue } from '../../dist/src/core/threads/values.js';
import { countStart, recordResult } from '../../dist/src/core/turns/calls.js';
import { listTurns } from '../../dist/src/core/turns/queries.js';
import { beginAttempt, recordFailure, recordStep } from '../../dist/src/core/turns/steps.js';
import { beginTurn } from '../../dist/src/core/turns/turns.js';
import { DEFAULT_LIMITS } from '../../dist/src/protocol/limits.js';
import { openPostgres } from '../../dist/src/store/postgres.js';
import { findCall, findThread, findTurn } from '../../dist/src/store/rows.js';
import { openSqlite } from '../../dist/src/store/sqlite.js';
import { Store } from '../../dist/src/store/store.js';
import { sharedPostgres } from '../support/postgres.js';
import { workspace } from '../support/processes.js';

const postgres = await sharedPostgres("the console's reads on Postgres");
const DATABASES = {
  SQLite: () => openSqlite(join(workspace().dir, 'store.db')),
  ...(postgres && { Postgres: async () => openPostgres((await postgres.database()).url) }),
};

const ODD = 'a\0b \ud800 👩‍👧 "\\';
const BIG = ODD.repeat(20_000);
const reply = (text, names = [], startedAt = 0) => ({
  text,
  calls: names.map((name) => ({ name, arguments: { ODD }, inOrder: false })),
  usage: { inputTokens: 2, outputTokens: 1 },
  startedAt,
  estimate: 1,
});

test('wherever a stored text is cut, its excerpt is a true start of it', () => {
  const texts = fc.string({ unit: fc.constantFrom(...ODD, '\n'), minLength: 1 });
  fc.assert(
    fc.property(texts, fc.nat(), (text, seed) => {
      const stored = [...JSON.stringify(text)];
      const length = 1 + (seed % (stored.length - 1));
      const excerpt = excerptOf(stored.slice(0, length).join(''));
      expect(excerpt.isCut && text.startsWith(excerpt.text.slice(0, -1))).toBe(true);
      expect([...JSON.stringify(excerpt.text)].length).toBeGreaterThan(length - 6);
      expect(excerptOf(stored.join(''))).toEqual({ text });
    }),
  );
});

describe.each(Object.keys(DATABASES))('on %s', (name) => {
  async function setUp() {
    const store = await Store.open(await DATABASES[name](), DEFAULT_LIMITS);
    onTestFinished(() => store.close());
    const run = (action, ...args) => store.write((tx) => action(tx, ...args));
    /** The same, at a chosen time. */
    const at = (now, action, ...args) => store.write((tx) => action({ ...tx, now }, ...args));
    await run(registerAgent, 'host', { id: 'a', name: 'A', capabilities: [], maxWorkers: 1 }, true);
    const chat = await run(createChat, { agent: 'a' });
    async function begin(job, now = Date.now()) {
      const { position } = await run(openJob, job);
      await at(now, beginTurn, job, position.turn);
      return position;
    }
    return { store, run, at, chat, begin };
  }

  test('turns are paged either way, with previews of what is large, and the messages that wait', async () => {
    const { run, chat } = await setUp();
    const turns = [];
    for (const text of [ODD, BIG, 'Later']) turns.push((await run(admitMessage, chat, { text })).turn);
    await run(beginTurn, chat, turns[0]);
    await run(recordStep, chat, { turn: turns[0], step: 0 }, reply('First.'));
    await run(beginTurn, chat, turns[1]);
    await run(recordStep, chat, { turn: turns[1], step: 0 }, reply('Looking.', ['done', 'open']));
    await run(
      recordResult,
      chat,
      { thread: chat.n, turn: turns[1], step: 0, position: 0 },
      { ok: true, result: [BIG] },
    );

    const newest = await run(listTurns, chat.n, { order: 'desc', limit: 1 });
    const [{ message, steps, ...running }] = newest.turns;
    expect(running).toMatchObject({ status: 'running', textLength: 'Looking.'.length });
    expect(newest.waiting).toEqual([{ turnId: `turn-${turns[2]}`, message: { text: 'Later' } }]);
    expect(JSON.stringify(newest).length).toBeLessThan(25_000);
    expect(steps[0].calls.map(({ ok }) => ok)).toEqual([true, undefined]);
    expect(await run(readValue, steps[0].calls[0].result.ref)).toEqual([BIG]);
    expect(await run(readValue, message.ref)).toBe(BIG);

    const older = await run(listTurns, chat.n, { order: 'desc', after: newest.next });
    expect(older).toMatchObject({
      next: undefined,
      turns: [{ message: { text: ODD }, steps: [{ text: { text: 'First.' } }] }],
    });
    expect((await run(listTurns, chat.n, { after: older.turns[0].cursor })).turns).toEqual(newest.turns);
    expect((await run(listChatSummaries, { agent: 'a' })).items).toMatchObject([{ id: chat.id, title: ODD }]);
  });

  test("a timeline has each of a job's waits, tries and calls at its time, and a summary stays small", async () => {
    const { run, at, chat, begin } = await setUp();
    const ahead = await at(1, dispatchJob, { chat, task: 'Ahead' });
    const job = await at(10, dispatchJob, { chat, task: BIG });
    await at(20, cancelJob, ahead);
    const position = await begin(job, 30);
    const spans = async (page = {}) =>
      (await run(listSpans, job.n, page)).items.map(({ name, startedAt, endedAt, failed }) =>
        [name, startedAt, endedAt ?? '…', failed && 'failed'].filter(Boolean).join(' '),
      );
    expect(await spans()).toEqual(['slot 10 20', 'model 30 …']);

    const draft = await run(async (tx) => beginAttempt(tx, await findTurn(tx.db, position.turn)));
    await at(40, recordFailure, job, draft, { reason: 'model', detail: 'Busy.', retryAt: 50 });
    await at(60, recordStep, job, position, reply('', ['pay'], 51));
    const key = { thread: job.n, ...position, position: 0 };
    await at(61, requestApproval, job, key);
    expect((await spans()).at(-1)).toBe('approval 61 …');
    const approval = await run(({ db }) => db.selectFrom('approvals').selectAll().executeTakeFirst());
    await at(70, decideApproval, approval, { approved: true });
    await at(71, async (tx) => countStart(tx, await findCall(tx.db, key)));
    await at(80, recordResult, job, key, { ok: true, result: BIG });
    await at(90, recordStep, job, { ...position, step: 1 }, reply('<worker_question>Why?', [], 81));
    expect((await run(summarizeJob, job.n)).pendingQuestion).toMatchObject({ text: 'Why?', askedAt: 90 });
    await at(100, answerJob, job, { answer: 'Because.' });
    await at(120, recordStep, job, await begin(job, 110), reply(BIG, [], 111));

    const all = await spans();
    expect(all.join(', ')).toBe(
      'slot 10 20, model 30 40 failed, retry 40 50, model 51 60, approval 61 70, pay 71 80, model 81 90, answer 90 100, model 111 120',
    );
    expect(await spans({ after: '7', limit: 1 })).toEqual([all[7]]);
    const { items } = await run(listJobSummaries, { chat: chat.n, agent: 'a', status: 'completed' });
    expect(items).toMatchObject([{ id: job.id, chatId: chat.id, completedAt: 120 }]);
    expect(JSON.stringify([items, await run(listSpans, job.n, {})]).length).toBeLessThan(25_000);
    expect(await run(readValue, items[0].result.ref)).toBe(BIG);
  });

  test("a run's graph and items leave out its responses, and its jobs know their step", async () => {
    const { run, begin } = await setUp();
    const steps = [
      { id: 'each', agent: 'a', task: '{{item}}', forEach: '{{input}}' },
      { id: 'last', capability: 'sum', task: '{{each.status}}', when: false },
    ];
    await run(savePipeline, { name: 'p', steps });
    const thread = await run(startRun, 'p', { input: [ODD, 'second'] });
    await run(advanceRun, thread, [], true);
    const { items: jobs } = await run(listJobSummaries, {});
    expect(jobs).toMatchObject(Array(2).fill({ runId: thread.id, stepId: 'each' }));
    for (const { id } of jobs) {
      const job = await run(({ db }) => findThread(db, 'job', id));
      await run(recordStep, job, await begin(job), reply(BIG));
    }
    await run(advanceRun, thread, [], true);

    const graph = await run(describeGraph, thread.n);
    expect(graph.steps).toMatchObject([
      { id: 'each', needs: [], status: 'completed', progress: { total: 2, completed: 2 } },
      { id: 'last', needs: ['each'], status: 'skipped', target: 'capability sum' },
    ]);
    expect(JSON.stringify(graph).length).toBeLessThan(2000);
    expect((await run(listRunSummaries, { pipeline: 'p' })).items).toMatchObject([
      { stepCount: { total: 2, done: 2 } },
    ]);
    const detail = await run(describeStepDetail, thread.n, { step: 'each', order: 'desc', limit: 1 });
    expect(detail).toMatchObject({ response: { isCut: true }, items: [{ index: 1, jobId: jobs[1].id }] });
    const rest = await run(describeStepDetail, thread.n, { step: 'each', order: 'desc', after: detail.next });
    expect(rest.items).toMatchObject([{ index: 0, label: ODD }]);
    await expect(run(describeStepDetail, thread.n, { step: 'nope' })).rejects.toThrow('no step "nope"');
  });

  test('the feed names what changed, streams the chats asked for, and outlives their deletion', async () => {
    const { store, run, chat } = await setUp();
    const { turn } = await run(admitMessage, chat, { text: 'Hi' });
    await run(beginTurn, chat, turn);
    await run(recordStep, chat, { turn, step: 0 }, reply('So far', ['open']));
    const leaving = new AbortController();
    const events = [];
    const reading = (async () => {
      for await (const { name, data } of followFeed(store, [chat.id, 'nope'], leaving.signal))
        events.push({ name, data: { ...data, text: data.text?.toString() } });
    })();
    const hears = (name, data) =>
      expect.poll(() => events).toContainEqual({ name, data: expect.objectContaining(data) });

    await hears('changed', { all: true });
    await hears('reset', { chatId: chat.id, text: 'So far' });
    await run(deleteChat, chat);
    await expect.poll(() => events.filter(({ data }) => data.all).length).toBeGreaterThan(1);
    const job = await run(dispatchJob, { agent: 'a', task: 'Alone' });
    await hears('changed', { all: false, work: true, jobs: [job.id] });
    leaving.abort();
    await reading;
  });
});
