// Pruning and exporting, on the store alone.

import { json, text } from 'node:stream/consumers';
import { sql } from 'kysely';
import { describe, expect, test } from 'vitest';
import { admitMessage, createChat, deleteChat } from '../../dist/src/core/chats/chats.js';
import { exportChat } from '../../dist/src/core/chats/export/export.js';
import { listChats } from '../../dist/src/core/chats/queries.js';
import { answerJob, cancelJob, dispatchJob } from '../../dist/src/core/jobs/jobs.js';
import { listJobs } from '../../dist/src/core/jobs/queries.js';
import { steerJob } from '../../dist/src/core/jobs/steers.js';
import { advanceRun } from '../../dist/src/core/pipelines/advance.js';
import { cancelRun } from '../../dist/src/core/pipelines/ending.js';
import { savePipeline } from '../../dist/src/core/pipelines/saved.js';
import { startRun } from '../../dist/src/core/pipelines/start.js';
import { expireMail } from '../../dist/src/core/retention/expire-mail.js';
import { prune } from '../../dist/src/core/retention/prune.js';
import { pruneAll } from '../../dist/src/core/retention/tally.js';
import { openRequest } from '../../dist/src/core/swarm/requests.js';
import { emitOwnEvent } from '../../dist/src/core/threads/events.js';
import { settle } from '../../dist/src/core/transitions/settle-request.js';
import { recordResult } from '../../dist/src/core/turns/calls.js';
import { recordStep } from '../../dist/src/core/turns/steps.js';
import { OPERATOR } from '../../dist/src/protocol/caller.js';
import { readSettings } from '../../dist/src/runtime/settings.js';
import { reply, storeOn } from '../support/maintenance.js';
import { sharedPostgres } from '../support/postgres.js';

const postgres = await sharedPostgres('pruning and exporting on Postgres');
const DAY = 24 * 3600_000;
const NOTHING = { chats: 0, jobs: 0, runs: 0, tasks: 0, events: 0 };
const ODD = 'a\0b \ud800 👩‍👧';

describe.each([['SQLite'], ...(postgres ? [['Postgres', postgres]] : [])])('on %s', (_name, database) => {
  async function setUp() {
    const parts = await storeOn(database);
    const { store } = parts;
    const query = (statement) => store.write(async ({ db }) => (await sql.raw(statement).execute(db)).rows);
    return {
      ...parts,
      query,
      /** Everything so far happened two days ago, and has reached Temporal. */
      async age() {
        for (const table of ['threads', 'events'])
          await query(`update ${table} set created_at = created_at - ${2 * DAY}`);
        for (const table of ['runs', 'requests']) await query(`update ${table} set ended_at = ended_at - ${2 * DAY}`);
        await query('update inbox set sent = 1');
      },
      pruned: (more) => pruneAll((after) => prune(store, { olderThanMs: DAY, after, ...more })),
      ids: async () => (await query('select id from threads order by n')).map(({ id }) => id),
      threads: (kind) => query(`select *, user_id as "user" from threads where kind = '${kind}' order by n`),
    };
  }

  test('pruning takes what is idle or over, as a dry run says, and nothing that is unfinished or needed', async () => {
    const { run, begin, say, query, age, pruned, ids } = await setUp();
    const chat = (id, more) => run(createChat, OPERATOR, { agent: 'a', id, ...more });
    const job = (id, place) => run(dispatchJob, { id, task: 'Task.', ...(place ? { chat: place } : { agent: 'a' }) });

    const idle = await chat('idle');
    await say(await job('surfaced', idle), 'Done.');
    await say(idle, 'It is done.');
    await run(cancelJob, await job('cancelled'));
    const deleted = await chat('deleted');
    await job('cut-off', deleted);
    await run(deleteChat, deleted);
    const lively = await chat('lively');
    await say(await job('long-done', lively), 'Done.');
    await say(lively, 'It is done.');

    await say(await job('unsurfaced', await chat('to-be-told')), 'Done.');
    await say(await job('asking', await chat('has-a-job')), '<worker_question>Which?</worker_question>');
    await say((await query("select * from threads where id = 'has-a-job'"))[0], 'Which?');
    await run(admitMessage, OPERATOR, await chat('waiting'), { text: 'Hi' });
    const turning = await chat('in-a-turn');
    await run(admitMessage, OPERATOR, turning, { text: 'Hi' });
    await begin(turning);
    await chat('throwaway', { process: 'host' });
    const [untold, late] = [await job('untold'), await job('ended-today')];
    await run(cancelJob, untold);
    await age();
    await run(admitMessage, OPERATOR, lively, { text: 'Hi' });
    await say(lively, 'Hello.');
    await run(cancelJob, late);
    await query(`update inbox set sent = case when thread = ${untold.n} then 0 else 1 end`);

    const before = await ids();
    const expected = { ...NOTHING, chats: 1, jobs: 3, events: 2 };
    expect(await pruned({ dryRun: true })).toEqual(expected);
    expect(await ids()).toEqual(before);
    expect(await pruned()).toEqual(expected);
    expect(await ids()).toEqual(before.filter((id) => !['idle', 'surfaced', 'cancelled', 'long-done'].includes(id)));
    expect(await query('select workflow_id from erasures')).toContainEqual({ workflow_id: idle.workflow_id });
    expect(await pruned()).toEqual(NOTHING);
  });

  test("a run's steps go only with the outermost run, and a task only once its asker's turn is over", async () => {
    const { run, begin, say, age, pruned, ids, threads, query } = await setUp();
    const advance = (thread) => run(advanceRun, thread, []);
    const step = { id: 'work', agent: 'a', task: 'Task.' };
    await run(savePipeline, { name: 'inner', steps: [step] });
    await run(savePipeline, {
      name: 'outer',
      steps: [
        { id: 'nest', pipeline: 'inner' },
        { ...step, dependsOn: ['nest'] },
      ],
    });
    const outer = await run(startRun, OPERATOR, 'outer', {});
    await advance(outer);
    const inner = (await threads('run'))[1];
    await advance(inner);
    await say((await threads('job'))[0], 'Done.');
    await advance(inner);
    await advance(outer);
    expect(await query('select status from runs order by thread')).toEqual([
      { status: 'running' },
      { status: 'completed' },
    ]);

    const asker = await run(dispatchJob, { agent: 'a', task: 'Ask a peer.' });
    const callee = async () => ({ one: { kind: 'hosted', id: 'a', name: 'A' }, taskData: 'Task.' });
    await run(openRequest, { id: 'ask', terms: { timeoutMs: 1 }, chain: [], turn: await begin(asker), callee });
    await say((await threads('job')).at(-1), 'Done.');
    await age();
    expect(await pruned()).toEqual(NOTHING);

    await run(cancelRun, outer);
    await run(cancelJob, asker);
    await age();
    const expected = { ...NOTHING, runs: 2, tasks: 3, jobs: 4 };
    expect(await pruned({ dryRun: true })).toEqual(expected);
    expect(await pruned()).toEqual(expected);
    expect(await ids()).toEqual([]);
    for (const table of ['events', 'inbox', 'turns', 'steps', 'run_steps', 'run_items'])
      expect(await query(`select * from ${table}`), table).toEqual([]);
  });

  test.each(['a turn', 'a request', 'a remote agent'])(
    'an answered request outlives old mail while %s may ask for it again',
    async (asker) => {
      const { store, run, begin } = await setUp();
      const callee = async () => ({ one: { kind: 'hosted', id: 'a', name: 'A' }, taskData: 'Task.' });
      const ask = (id, more) => run(openRequest, { id, terms: { timeoutMs: 1 }, chain: [], callee, ...more });
      const answer = ({ n }) => run(settle, n, { status: 'completed', reply: { type: 'done' } });
      const expireAfter = async (days) => {
        while (await store.write((tx) => expireMail({ ...tx, now: tx.now + days * DAY })));
      };
      const [job, cause] = [await run(dispatchJob, { agent: 'a', task: 'Ask a peer.' }), await ask('cause')];
      const origin = {
        'a turn': { turn: await begin(job) },
        'a request': { parent: cause.n },
        'a remote agent': { answering: { id: 'ask', form: 'frame' }, terms: { timeoutMs: 10 * DAY } },
      }[asker];
      const request = await ask('ask', origin);
      await answer(request);

      await expireAfter(8);
      expect((await ask('ask', origin)).n).toBe(request.n);

      await run(cancelJob, job);
      await answer(cause);
      await expireAfter(18);
      expect(await store.read(({ db }) => db.selectFrom('requests').select('thread').execute())).toEqual([]);
    },
  );

  test('a large chat is gone at once, and pruners side by side finish what one that was cut off has left', async () => {
    const { store, run, query, age, pruned, ids } = await setUp();
    const large = await run(createChat, OPERATOR, { agent: 'a', id: 'large' });
    await run(emitOwnEvent, large, { name: 'start', data: {} });
    for (let n = 0; n < 11; n++)
      await query('insert into events (chat, name, created_at, data) select chat, name, created_at, data from events');
    await run(async (tx) => {
      for (let n = 0; n < 60; n++) await createChat(tx, OPERATOR, { agent: 'a' });
    });
    await age();

    // With no time to spare, each call takes one batch.
    const { next } = await prune(store, { olderThanMs: DAY }, 0);
    expect(await prune(store, { olderThanMs: DAY, after: next }, 0)).toMatchObject({ chats: 50 });
    expect(await query('select count(*) as count from events')).toEqual([{ count: 2048 }]);
    expect((await run(listChats, {})).items).toHaveLength(11);
    await run(createChat, OPERATOR, { agent: 'a', id: 'large' });

    const [one, other] = await Promise.all([pruned(), pruned()]);
    expect(one.chats + other.chats).toBe(11);
    expect(await ids()).toEqual(['large']);
    expect(await query('select * from events')).toEqual([]);
  });

  test('an export has everything, whole, however many pages it takes', async () => {
    const { store, run, begin, say } = await setUp();
    const chat = await run(createChat, OPERATOR, { agent: 'a', id: 'c', context: { user: ODD } });
    const long = ODD.repeat(20_000);
    await run(admitMessage, OPERATOR, chat, { id: 'first', text: long });
    const turn = await begin(chat);
    const calls = Array.from({ length: 101 }, (_, n) => ({ arguments: n === 0 ? { long } : { n } }));
    await run(async (tx) => {
      await recordStep(tx, chat, { turn, step: 0 }, reply('Looking.', ...calls));
      for (const position of calls.keys())
        await recordResult(
          tx,
          chat,
          { thread: chat.n, turn, step: 0, position },
          { ok: true, result: position ? null : long },
        );
      await recordStep(tx, chat, { turn, step: 1 }, reply('Found.'));
    });
    const job = await run(dispatchJob, { chat, id: 'j', task: 'Task.' });
    await say(job, '<worker_question>Which?</worker_question>');
    await say(chat, 'Which?');
    await run(steerJob, job, { text: ODD });
    await run(answerJob, job, { answer: 'That.' });
    await run(cancelJob, job);
    await run(async (tx) => {
      for (let n = 0; n < 101; n++) await admitMessage(tx, OPERATOR, chat, { text: `Later ${n}` });
    });

    const exported = await json(await exportChat(store, OPERATOR, 'c'));
    expect(exported).toMatchObject({
      format: 'evercrew-chat',
      version: 1,
      chat: { id: 'c', context: { user: ODD }, plan: {}, usage: { inputTokens: 6, outputTokens: 3 } },
      jobs: [
        {
          ...(await run(listJobs, {})).items[0],
          steers: [{ text: ODD }],
          turns: [
            { cause: 'task', prompt: 'Task.', status: 'completed', steps: [{ step: 0, calls: [] }] },
            { cause: 'answer', prompt: 'That.', status: 'withdrawn', steps: [] },
          ],
        },
      ],
    });
    const [first, report, ...waiting] = exported.turns;
    expect(first).toMatchObject({
      messageId: 'first',
      prompt: long,
      steps: [{ text: 'Looking.' }, { text: 'Found.' }],
    });
    expect(first.steps[0].calls).toMatchObject(
      calls.map((call, n) => ({ ...call, ok: true, result: n ? null : long })),
    );
    expect(report).toMatchObject({ cause: 'report', steps: [{ text: 'Which?' }] });
    expect(waiting).toMatchObject(calls.map((_, n) => ({ prompt: `Later ${n}`, status: 'waiting' })));
    expect(exported.messages).toHaveLength(104);

    // No transaction is open between two pieces, so the chat can be deleted there.
    const pieces = await exportChat(store, OPERATOR, 'c');
    await pieces.next();
    await run(deleteChat, chat);
    await expect(text(pieces)).rejects.toThrow(/deleted during the export/);
    await expect(exportChat(store, OPERATOR, 'c')).rejects.toThrow('There is no chat "c".');
  });
});

test('the retention is off unless it is set, and is never guessed', () => {
  const read = (EVERCREW_RETENTION) => readSettings({ EVERCREW_RETENTION }).retentionMs;
  expect([undefined, 'Off', '30d', ' 2 Weeks ', '90min'].map(read)).toEqual([
    undefined,
    undefined,
    30 * DAY,
    14 * DAY,
    5400_000,
  ]);
  for (const bad of ['30', '6m', '0d', '1.5d', '-1d', '1,000d'])
    expect(() => read(bad), bad).toThrow(/EVERCREW_RETENTION.*30d/);
});
