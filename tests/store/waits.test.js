// What takes days, or an exact interleaving, played on the store alone.
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { createChat } from '../../dist/src/core/chats/chats.js';
import { dispatchJob } from '../../dist/src/core/jobs/jobs.js';
import { prune } from '../../dist/src/core/retention/prune.js';
import { fireDueSchedules } from '../../dist/src/core/schedules/firing.js';
import { createSchedule } from '../../dist/src/core/schedules/schedules.js';
import { countStart } from '../../dist/src/core/turns/calls.js';
import { recordStep } from '../../dist/src/core/turns/steps.js';
import { StoredJournal, Superseded } from '../../dist/src/core/waits/journal.js';
import { expireNotifications, notify } from '../../dist/src/core/waits/notifications.js';
import { claimWebhooks, markFailed } from '../../dist/src/core/webhooks/outbox.js';
import { OPERATOR } from '../../dist/src/protocol/caller.js';
import { findCall, timesCutOff } from '../../dist/src/store/rows.js';
import { reply, storeOn } from '../support/maintenance.js';
import { sharedPostgres } from '../support/postgres.js';

const postgres = await sharedPostgres('waits in the store on Postgres');
const HOUR = 3600_000;
const waitFor = (name, deadline) => ({ kind: 'notification', id: name, name, deadline, ordinal: 1 });

describe.each([['SQLite'], ...(postgres ? [['Postgres', postgres]] : [])])('on %s', (_, database) => {
  async function setUp() {
    const { store, run, begin } = await storeOn(database);
    vi.useFakeTimers({ toFake: ['Date'] });
    onTestFinished(() => vi.useRealTimers());
    const rows = (table) => store.read(({ db }) => db.selectFrom(table).selectAll().execute());
    async function openCall() {
      const thread = await run(dispatchJob, { agent: 'a', task: 'Task.' });
      const key = { thread: thread.n, turn: await begin(thread), step: 0, position: 0 };
      await run(recordStep, thread, key, reply('', {}));
      const read = () => store.read(({ db }) => findCall(db, key));
      async function startRun() {
        const call = await read();
        await run(countStart, call, 'host');
        return StoredJournal.open({ store, thread, call, timeoutMs: 1000, redact: (outcome) => outcome });
      }
      return { read, startRun };
    }
    return { store, run, rows, openCall, pass: (ms) => vi.setSystemTime(Date.now() + ms) };
  }

  test('a run that another has taken over records nothing, and parking forgets earlier crashes', async () => {
    const { read, startRun } = await (await setUp()).openCall();
    const [frozen, current] = [await startRun(), await startRun()];
    const step = (value) => ({ steps: [{ id: 'a', outcome: { value } }], waits: [] });
    await expect(frozen.sync(step('stale'))).rejects.toThrow(Superseded);
    expect([frozen.superseded.aborted, current.superseded.aborted]).toEqual([true, false]);
    expect((await current.sync(step('kept'))).settled).toEqual(step('kept').steps);

    const parking = { steps: [], waits: [waitFor('k')], blockedOn: waitFor('k') };
    expect(timesCutOff(await read())).toBe(2);
    // The second is the same write, made again because the answer to its commit was lost.
    for (const _ of [1, 2]) expect(await current.sync(parking)).toMatchObject({ isParked: true });
    expect(timesCutOff(await read())).toBe(0);
  });

  test('after an outage, waits end as they would have: by what came first', async () => {
    const { run, openCall, pass } = await setUp();
    const journal = await (await openCall()).startRun();
    await journal.sync({ steps: [], waits: [waitFor('late', { ms: 2 * HOUR }), waitFor('in time', { ms: 2 * HOUR })] });
    pass(HOUR);
    await run(notify, 'a', { key: 'in time', data: 1 });
    pass(2 * HOUR);
    await run(notify, 'a', { key: 'late', data: 2 });
    expect((await journal.sync({ steps: [], waits: [] })).settled).toEqual([
      { id: 'in time', outcome: { value: 1 } },
      { id: 'late', outcome: {} },
    ]);
  });

  test("a call's records are limited in size", async () => {
    const journal = await (await (await setUp()).openCall()).startRun();
    const step = (id) => journal.sync({ steps: [{ id, outcome: { value: 'x'.repeat(17 * 2 ** 20) } }], waits: [] });
    await step('a');
    await expect(step('b')).rejects.toThrow(/EVERCREW_MAX_RESULT_BYTES/);
  });

  test('an old notification is kept only for a call that began before it', async () => {
    const { store, run, rows, openCall, pass } = await setUp();
    await run(notify, 'a', { key: 'before' });
    await openCall();
    await run(notify, 'a', { key: 'after' });
    await run(notify, 'b', { key: 'for another agent' });
    await expireNotifications(store);
    expect(await rows('notifications')).toHaveLength(3);
    pass(8 * 24 * HOUR);
    await expireNotifications(store);
    expect(await rows('notifications')).toMatchObject([{ key: '"after"' }]);
  });

  test('a schedule that has missed many times fires once, and keeps its chat from being pruned', async () => {
    const { store, run, rows, pass } = await setUp();
    const chat = await run(createChat, OPERATOR, { agent: 'a' });
    await run(({ db }) => db.updateTable('inbox').set({ sent: 1 }).execute());
    const request = { id: 's', agent: 'a', chat, task: 'Task.', cron: '@hourly', timezone: 'UTC', origin: 'operator' };
    await run(createSchedule, request);
    pass(100 * HOUR);
    expect(await prune(store, { olderThanMs: HOUR })).toMatchObject({ chats: 0 });
    await fireDueSchedules(store, ['another agent']);
    expect(await rows('jobs')).toEqual([]);

    // As a program does at each start.
    await run(createSchedule, request);
    await Promise.all([fireDueSchedules(store, ['a']), fireDueSchedules(store, ['a'])]);
    expect(await rows('jobs')).toHaveLength(1);
  });

  test('a webhook is tried for a day, at most an hour apart', async () => {
    const { store, run, rows, pass } = await setUp();
    store.webhookEvents.add('WorkerDispatched');
    await run(dispatchJob, { agent: 'a', task: 'Task.' });
    const pauses = [];
    for (let [queued] = await rows('webhooks'); queued; [queued] = await rows('webhooks')) {
      pauses.push(queued.due_at - Date.now());
      pass(pauses.at(-1));
      const [delivery] = await run(claimWebhooks, 8, 1000);
      expect(await run(claimWebhooks, 8, 1000)).toEqual([]);
      await run(markFailed, delivery);
    }
    expect(Math.floor(pauses.reduce((sum, ms) => sum + ms) / HOUR)).toBe(24);
    expect(Math.max(...pauses)).toBeLessThanOrEqual(HOUR);
  });
});
