import { join } from 'node:path';
import { DatabaseSync } from '@photostructure/sqlite';
import { says } from 'evercrew/testing';
import { describe, expect, onTestFinished, test } from 'vitest';
import { sharedPostgres } from '../support/postgres.js';
import { ROOT, until } from '../support/processes.js';
import { startServer } from '../support/server.js';
import { gate, hangs } from '../support/stage.js';

const module = join(ROOT, 'tests/fixtures/bad-crew.js');
const postgres = await sharedPostgres('the tests of leases on Postgres');

/** Starts work of each kind on one server, and then a second server, which is the only one that could take it over. */
async function startPair(store, skill) {
  const database = store === 'postgres' && (await postgres.database());
  const env = database ? { EVERCREW_DATABASE_URL: database.url } : {};
  const first = await startServer({ module, env, store: 'sqlite' });
  const { stage, folder } = first;
  const [misdeed, innocents] = [gate(), gate()];
  const later = (value) => () => innocents.opened.then(() => value);

  const chores = {
    [skill]: stage.chore(() => misdeed.opened),
    work: stage.chore(later({ result: 'worked' }), { result: 'worked again' }),
    charge: stage.chore(later({ result: 'paid' })),
  };
  const calls = Object.entries(chores).flatMap(([name, chore]) => chore.callAs(name).calls);
  const play = stage.play({ calls }, 'Done.');
  const chat = await first.chat();
  await chat.send(play.text);
  await until(() => Object.values(chores).every(({ runs }) => runs.length));
  const talk = stage.play(later(says('Once.')), 'Again.');
  const talking = await first.chat();
  await talking.send(talk.text);
  await until(() => talk.requests.length);
  const second = await startServer({ module, env, stage, folder });

  const results = async () => (await until(() => play.requests[1])).results;
  const runs = () => Object.values(chores).map((chore) => chore.runs.length);
  return { first, second, chat, play, talk, talking, misdeed, innocents, results, runs };
}

async function pendingActivities(server, { workflowId }) {
  return (await (await server.temporal()).workflow.getHandle(workflowId).describe()).raw.pendingActivities;
}

function giveUpOn({ workflowService, options: { namespace } }, workflowId, activityId) {
  const failure = { message: 'No heartbeat.', applicationFailureInfo: { nextRetryDelay: { nanos: 1e6 } } };
  return workflowService.respondActivityTaskFailedById({ namespace, workflowId, activityId, failure });
}

describe.each(postgres ? ['sqlite', 'postgres'] : ['sqlite'])('with two servers on %s', (store) => {
  test('a skill that blocks its process for long is logged, and no call is taken over', async () => {
    const { first, second, chat, misdeed, innocents, results, runs } = await startPair(store, 'misbehave');
    misdeed.open({ result: 'block' });
    await until(() => /"skill":"misbehave".*blocking the event loop/.test(first.process.stderr));
    // A longer block would make Temporal do this itself, for want of a heartbeat.
    const client = await second.temporal();
    for (const { activityId } of await pendingActivities(second, chat))
      await giveUpOn(client, chat.workflowId, activityId);
    await until(async () => (await pendingActivities(second, chat)).some(({ attempt }) => attempt > 1));
    await first.get('/healthz');
    innocents.open();
    expect([await results(), runs()]).toEqual([
      ['unblocked', 'worked', 'paid'],
      [1, 1, 1],
    ]);
  });

  test('a skill that blocks past its timeout fails, and the calls beside it are taken over', async () => {
    const { first, second, misdeed, results, runs } = await startPair(store, 'overrun');
    misdeed.open({ result: 'spin' });
    expect([await results(), runs()]).toEqual([
      [
        { error: expect.stringContaining('The skill overrun blocked its process, and timed out after') },
        'worked again',
        { error: expect.stringContaining('must not start twice') },
      ],
      [1, 2, 1],
    ]);
    await first.process.kill('SIGKILL');
    expect((await (await second.chat()).ask('Still there?')).text).toBe('Echo: Still there?');
  });
});

test.runIf(postgres)('a frozen replica loses its calls, and changes nothing when it wakes', async () => {
  const { first, chat, play, misdeed, innocents, results, runs } = await startPair('postgres', 'misbehave');
  // Until the replica that thaws has renewed its lease, both may make the next model call. Only one reply is kept.
  play.steps.push('Done.');
  void first.process.kill('SIGSTOP');
  await until(() => runs()[1] === 2);
  void first.process.kill('SIGCONT');
  innocents.open();
  misdeed.open({ error: 'Nothing to do.' });
  expect((await results()).slice(1)).toEqual([
    'worked again',
    { error: expect.stringContaining('must not start twice') },
  ]);
  await expect.poll(chat.replies).toEqual(['Done.']);
  expect(runs().slice(1)).toEqual([2, 1]);
});

test("when Temporal gives up on a healthy process's activities, as it does if it throttles heartbeats, no call is doubled", async () => {
  const { first, second, chat, talk, talking, misdeed, innocents, results, runs } = await startPair(
    'sqlite',
    'misbehave',
  );

  // Each activity is failed until both servers have been given it, so one of them was not running its call.
  const client = await first.temporal();
  for (const { workflowId } of [chat, talking]) {
    const takers = new Map();
    await until(async () => {
      for (const { activityId, lastWorkerIdentity, state } of await pendingActivities(second, { workflowId })) {
        const STARTED = 2;
        if (state !== STARTED || takers.get(activityId)?.size === 2) continue;
        takers.set(activityId, (takers.get(activityId) ?? new Set()).add(lastWorkerIdentity));
        if (takers.get(activityId).size === 2) continue;
        await giveUpOn(client, workflowId, activityId);
      }
      return takers.size > 0 && [...takers.values()].every(({ size }) => size === 2);
    });
  }
  misdeed.open({ error: 'Nothing to do.' });
  innocents.open();
  await expect.poll(talking.replies).toEqual(['Once.']);
  expect([(await results()).slice(1), runs(), talk.requests.length]).toEqual([['worked', 'paid'], [1, 1, 1], 1]);
});

test('a killed container, whose pid proves nothing, soon stops counting as a host', async () => {
  const server = await startServer({ store: 'sqlite' });
  const chore = server.stage.chore(hangs, { result: 'done' });
  const play = server.stage.play(chore.call, 'Done.');
  await (await server.chat()).send(play.text);
  await until(() => chore.runs.length);
  await server.process.kill('SIGKILL');
  const db = new DatabaseSync(`${server.folder.dataDir}/evercrew.db`, { timeout: 10_000 });
  onTestFinished(() => db.close());
  db.exec("update leases set machine = 'a container'");
  server.folder.write('boss.mjs', `export { boss } from ${JSON.stringify(module)};`);
  await server.start('boss.mjs');

  expect((await until(() => play.requests[1])).results).toEqual(['done']);
  expect((await server.request('DELETE', '/v1/agents/planner')).status).toBe(204);
});
