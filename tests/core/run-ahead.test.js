// Calls begin ahead of their workflow. Freezing Temporal shows how far they get without it.

import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { breaks, finishes, says } from 'evercrew/testing';
import { describe, expect, onTestFinished, test } from 'vitest';
import { freeze, ROOT, until } from '../support/processes.js';
import { sharedServer, startServer } from '../support/server.js';
import { gate, hangs } from '../support/stage.js';

const COMPACT = { EVERCREW_HISTORY: 'compact' };
const module = join(ROOT, 'tests/fixtures/frugal-crew.js');
const servers = { full: await sharedServer({ module }), compact: await sharedServer({ module, env: COMPACT }) };
const rounds = (stage, count) => Array.from({ length: count }, (_, index) => stage.chore({ result: index }));
const runsOf = (chores) => chores.map(({ runs }) => runs.length);

async function freezeTemporal(server) {
  const pid = server.folder.temporalPid();
  await freeze(pid);
  const thaw = () => process.kill(pid, 'SIGCONT');
  onTestFinished(thaw);
  return thaw;
}

/** The names of the workflow's activities, once it has caught up with the store. */
async function activitiesOf(server, { workflowId }) {
  const handle = (await server.temporal()).workflow.getHandle(workflowId);
  const names = async () =>
    (await handle.fetchHistory()).events.flatMap(
      (event) => event.activityTaskScheduledEventAttributes?.activityType.name ?? [],
    );
  await until(
    async () =>
      (await names()).includes('callModel') && ['idle', 'completed'].includes((await handle.query('state')).status),
  );
  return names();
}

describe.each(['full', 'compact'])('with a %s history', (history) => {
  const server = servers[history];
  const { stage } = server;

  test('a turn does not wait for Temporal, and its workflow follows without running anything again', async () => {
    const chat = await server.chat();
    const stream = await chat.follow();
    const play = stage.play('Ahead.');
    const thaw = await freezeTemporal(server);
    const sent = chat.send(play.text);
    expect(await stream.next('end')).toMatchObject({ status: 'completed', text: 'Ahead.' });
    thaw();
    await sent;
    expect([await activitiesOf(server, chat), play.requests.length]).toEqual([['openChat', 'callModel'], 1]);
  });

  test('each call runs once, and the history accounts for them all', async () => {
    const chores = rounds(stage, 5);
    const play = stage.play(...chores.map(({ call }) => call), finishes('Done.'));
    const job = await server.post('/v1/jobs?wait=true', { agent: 'boss', task: play.text });
    expect([job.result, runsOf(chores), play.requests.length]).toEqual(['Done.', [1, 1, 1, 1, 1], 6]);
    const all = ['openJob', ...chores.flatMap(() => ['callModel', 'callSkill']), 'callModel'];
    const activities = await activitiesOf(server, job);
    if (history === 'full') expect(activities).toEqual(all);
    else expect(activities.length).toBeLessThan(all.length);
    const { spans } = await server.get(`/v1/jobs/${job.id}/timeline`);
    expect(spans.map(({ kind }) => kind).filter((kind) => kind !== 'wait')).toEqual(
      all.slice(1).map((name) => name.slice(4).toLowerCase()),
    );
  });

  test('without Temporal, a long turn stops after at most 16 calls, and goes on when Temporal is back', async () => {
    const chat = await server.chat();
    const stream = await chat.follow();
    const chores = rounds(stage, 12);
    const play = stage.play(...chores.map(({ call }) => call), 'Done.');
    const thaw = await freezeTemporal(server);
    const sent = chat.send(play.text);
    await until(() => play.requests.length > 0);
    // This takes 1.5 s to give up on Temporal, which is longer than a turn may go without hearing from it.
    expect((await server.request('GET', '/healthz')).status).toBe(503);
    expect(play.requests.length + runsOf(chores).filter(Boolean).length).toBeLessThanOrEqual(16);
    thaw();
    await sent;
    expect(await stream.next('end')).toMatchObject({ status: 'completed', text: 'Done.' });
    expect(runsOf(chores)).toEqual(chores.map(() => 1));
  });

  test('no skill starts after a stop has been accepted', async () => {
    const chat = await server.chat();
    const reply = gate();
    const chore = stage.chore({ result: 'Ran.' });
    const play = stage.play(() => reply.opened.then(() => chore.call));
    await chat.send(play.text);
    await until(() => play.requests.length);
    await server.post(`${chat.path}/stop`, {});
    reply.open();
    await chat.ask('Next');
    expect(chore.runs).toEqual([]);
  });

  /** A job of quick rounds, whose second skill does this while it runs. */
  async function interrupted(interrupt) {
    const id = `interrupted-${randomUUID()}`;
    const chores = rounds(stage, 4);
    chores[1] = stage.chore(() => interrupt(id).then(() => ({ result: 1 })));
    const play = stage.play(...chores.map(({ call }) => call), finishes('Done.'));
    return { chores, play, job: await server.post('/v1/jobs?wait=true', { id, agent: 'boss', task: play.text }) };
  }
  const signal = async (id, name, payload) => {
    const { workflowId } = await server.get(`/v1/jobs/${id}`);
    await server.temporalCli('signal', '--workflow-id', workflowId, '--name', name, '--input', JSON.stringify(payload));
  };
  const event = async (id, name) => (await server.follow(`/v1/jobs/${id}/events`)).next(name);

  test.each([
    ['the API', (id) => server.post(`/v1/jobs/${id}/cancel`, {})],
    ["Temporal's CLI", (id) => signal(id, 'cancel', {}).then(() => event(id, 'WorkerCancelled'))],
  ])('a cancellation from %s ends a chain of quick calls where it stands', async (_, cancel) => {
    const { chores, play, job } = await interrupted(cancel);
    const handle = (await server.temporal()).workflow.getHandle(job.workflowId);
    await until(async () => (await handle.describe()).status.name !== 'RUNNING');
    expect([job.status, runsOf(chores), play.requests.length]).toEqual(['cancelled', [1, 1, 0, 0], 2]);
  });

  test.each([
    ['the API', (id) => server.post(`/v1/jobs/${id}/steer`, { text: 'Hurry.' })],
    ["Temporal's CLI", (id) => signal(id, 'steer', { text: 'Hurry.' }).then(() => event(id, 'WorkerSteered'))],
  ])('a steer from %s reaches the very next model call of such a chain', async (_, steer) => {
    const { play, job } = await interrupted(steer);
    expect([job.result, play.requests.map(({ steers }) => steers.length)]).toEqual(['Done.', [0, 0, 1, 1, 1]]);
  });

  test('no model call runs ahead past a budget', async () => {
    const chat = await server.chat({ agent: 'frugal' });
    const chores = rounds(stage, 2);
    const play = stage.play(...chores.map(({ call }) => ({ ...call, usage: { inputTokens: 500, outputTokens: 100 } })));
    const { status, error } = await chat.ask(play.text);
    expect([status, error, play.requests.length]).toEqual(['failed', expect.stringContaining('budget.turnTokens'), 2]);
  });

  test('a skill that throws ahead of its workflow still gets its pause before the next try', async () => {
    const times = [];
    const step = (outcome) => () => times.push(Date.now()) && outcome;
    const chore = stage.chore(step({ error: 'Not yet.' }), step({ result: 'Now.' }));
    const chat = await server.chat();
    expect((await chat.ask(stage.play(chore.callAs('persevere'), 'Done.').text)).text).toBe('Done.');
    expect(times[1] - times[0]).toBeGreaterThanOrEqual(200);
  });

  test('a refused call never runs, and the turn goes on', async () => {
    const chat = await server.chat();
    const stream = await chat.follow();
    const [before, chore] = rounds(stage, 2);
    await chat.send(stage.play(before.call, chore.callAs('guarded'), 'Then not.').text);
    await server.post(`/v1/approvals/${(await stream.next('ApprovalRequested')).approvalId}`, { approved: false });
    expect([(await stream.next('end')).text, chore.runs]).toEqual(['Then not.', []]);
  });

  test('a once skill that began ahead of its workflow is not started again after kill -9', async () => {
    const chore = stage.chore(hangs);
    const chat = await server.chat();
    const play = stage.play(chore.callAs('charge'), 'Unknown.');
    await chat.send(play.text);
    await until(() => chore.runs.length);
    await server.process.kill('SIGKILL');
    await server.start();
    await expect.poll(chat.replies).toContain('Unknown.');
    expect([chore.runs.length, play.requests[1].results[0].error]).toEqual([
      1,
      expect.stringContaining('must not start twice'),
    ]);
  });

  test('no skill starts ahead of a workflow that was terminated during a long model call', async () => {
    const reply = gate();
    const chore = stage.chore({ result: 'Ran.' });
    const play = stage.play(() => reply.opened.then(() => chore.call));
    const job = await server.post('/v1/jobs', { agent: 'boss', task: play.text });
    await until(() => play.requests.length);
    const since = Date.now();
    await until(() => Date.now() - since > 1000);
    await (await server.temporal()).workflow.getHandle(job.workflowId).terminate();
    reply.open();
    await server.job(job.id, 'failed');
    expect(chore.runs).toEqual([]);
  });

  test('a call that is approved before the workflow has come to it runs once', async () => {
    const chat = await server.chat({ agent: 'boss' });
    const stream = await chat.follow();
    const chore = stage.chore({ result: 'Sent.' });
    await chat.send(stage.play(chore.callAs('guarded'), 'Done.').text);
    const { approvalId } = await stream.next('ApprovalRequested');
    await server.post(`/v1/approvals/${approvalId}`, { approved: true });
    expect(await stream.next('end')).toMatchObject({ status: 'completed', text: 'Done.' });
    expect(chore.runs).toHaveLength(1);
  });

  test('a job whose call is approved ahead of its workflow still waits for a slot', async () => {
    const chat = await server.chat();
    const stream = await chat.follow();
    const [asking, others] = [gate(), gate()];
    const chore = stage.chore({ result: 'Sent.' });
    const play = stage.play(() => asking.opened.then(() => chore.callAs('guarded')), finishes('Done.'));
    const job = await chat.dispatch(play.text);
    const blocked = () => stage.play(() => others.opened.then(() => finishes('Done.'))).text;
    while ((await chat.dispatch(blocked())).status === 'running');
    asking.open();
    await server.post(`/v1/approvals/${(await stream.next('ApprovalRequested')).approvalId}`, { approved: true });
    const handle = (await server.temporal()).workflow.getHandle(job.workflowId);
    await until(
      async () =>
        (await handle.query('state')).status === 'queued' && !(await handle.describe()).raw.pendingActivities.length,
    );
    expect(chore.runs).toEqual([]);
    others.open();
    await server.job(job.id, 'completed');
    expect(chore.runs).toHaveLength(1);
  });

  test('a model call that fails ahead is retried by Temporal, and its reason comes before its text is taken back', async () => {
    const chat = await server.chat();
    const stream = await chat.follow();
    const seen = until(() => [...stream.texts.values()].includes('Doomed'));
    const doomed = async function* () {
      yield 'Doomed';
      await seen;
    };
    const play = stage.play({ ...breaks(''), text: doomed() }, says('Whole.'));
    await chat.send(play.text);
    expect(await stream.next('end')).toMatchObject({ status: 'completed', text: 'Whole.' });
    const names = stream.events.map(({ name }) => name);
    expect(names.indexOf('waiting')).toBeGreaterThan(-1);
    expect(names.indexOf('waiting')).toBeLessThan(names.lastIndexOf('reset'));
    expect(play.requests).toHaveLength(2);
  });
});

test('the setting can change while a job is in flight', async () => {
  const server = await startServer();
  const { stage, folder } = server;
  const stuck = [0, 1].map(() => stage.chore(() => gate().opened, { result: 'At last.' }));
  const chores = rounds(stage, 3);
  const order = [chores[0], stuck[0], chores[1], stuck[1], chores[2]];
  const play = stage.play(...order.map(({ call }) => call), finishes('Done.'));
  const job = await server.post('/v1/jobs', { agent: 'boss', task: play.text });
  for (const [index, history] of ['compact', 'full'].entries()) {
    await until(() => stuck[index].runs.length);
    await server.process.kill('SIGKILL');
    folder.env.EVERCREW_HISTORY = history;
    await server.start();
  }
  expect((await server.job(job.id, 'completed')).result).toBe('Done.');
  expect([runsOf(order), play.requests.length]).toEqual([[1, 2, 1, 2, 1], 6]);
});

test.each(
  ['full', 'compact'].flatMap((history) => [
    [history, 'terminate', 'failed'],
    [history, 'cancel', 'stopped'],
  ]),
)(
  'with a %s history, to %s a workflow that has yet to come to the running turn leaves that turn %s',
  async (history, action, status) => {
    const server = servers[history];
    const chat = await server.chat();
    const stream = await chat.follow();
    const handle = (await server.temporal()).workflow.getHandle(chat.workflowId);
    await chat.send(server.stage.play(() => gate().opened).text);
    await handle[action]();
    expect(await stream.next('end')).toMatchObject({ status });
    expect((await chat.ask('Again')).text).toBe('Echo: Again');
  },
);
