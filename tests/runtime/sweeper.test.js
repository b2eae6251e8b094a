import { DatabaseSync } from '@photostructure/sqlite';
import { finishes } from 'evercrew/testing';
import { expect, onTestFinished, test } from 'vitest';
import { save } from '../support/pipelines.js';
import { until } from '../support/processes.js';
import { startServer } from '../support/server.js';
import { gate, hangs } from '../support/stage.js';
import { startTemporal } from '../support/temporal.js';

/** Returns once the sweeper has made a whole round, which shows in its noticing a terminated workflow. */
async function sweep(server, client, pipeline) {
  const { id, workflowId } = await pipeline.start();
  const handle = client.workflow.getHandle(workflowId);
  await until(() => handle.terminate().then(Boolean, () => false));
  await until(async () => (await server.get(`/v1/runs/${id}`)).status === 'failed');
}

test('while the workers are down, no table and no history grows, and all work is done once they are back', async () => {
  const worker = await startServer({ store: 'sqlite' });
  const { stage, folder } = worker;
  const gateway = await startServer({ stage, folder, module: false, flags: ['--role', 'gateway'] });
  const [used, fresh] = [await gateway.chat(), await gateway.chat()];
  await used.ask('Hello');
  await worker.process.kill('SIGTERM');

  await fresh.send('Anyone?');
  const jobs = [
    await gateway.post('/v1/jobs', { agent: 'boss', task: 'Alone' }),
    ...(await Promise.all([used, used, used, used, fresh].map((chat, index) => chat.dispatch(`Task ${index}`)))),
  ];
  const task = await gateway.post('/v1/agents/boss/tasks', { taskData: 'Asked' });
  const pipeline = await save(gateway, { steps: [{ id: 'only', agent: 'boss', task: 'Step' }] });
  const run = await pipeline.start();

  const db = new DatabaseSync(`${folder.dataDir}/evercrew.db`, { timeout: 10_000 });
  onTestFinished(() => db.close());
  await until(() => !db.prepare('select 1 from inbox where sent = 0').get());
  db.exec('update threads set created_at = created_at - 60000');
  const client = await gateway.temporal();
  const sizes = async () => {
    const tables = db.prepare("select name from sqlite_master where type = 'table'").all();
    const count = (name) => db.prepare(`select count(*) as count from ${name}`).get().count;
    return tables.map(({ name }) => count(name));
  };
  const growth = async (work) => {
    const before = await sizes();
    await work();
    await until(() => !db.prepare('select 1 from inbox where sent = 0').get());
    return (await sizes()).map((size, index) => size - before[index]);
  };
  await sweep(gateway, client, pipeline);
  const dispatches = () => db.prepare("select count(*) as count from inbox where kind = 'dispatch'").get().count;
  // All that grows is the rows of the run that shows the round, which are the same each time.
  const first = await growth(() => sweep(gateway, client, pipeline));
  expect(await growth(() => sweep(gateway, client, pipeline))).toEqual(first);
  // The others are in the backlog.
  expect(dispatches()).toBeLessThanOrEqual(5);
  // Temporal holds signals back while a workflow task is open, so a history may not show them all yet.
  const { events } = await client.workflow.getHandle(used.workflowId).fetchHistory();
  const signalled = events.map((event) => event.workflowExecutionSignaledEventAttributes?.signalName);
  expect(signalled.filter((name) => name === 'dispatch').length).toBeLessThanOrEqual(4);

  await worker.start();
  for (const { id } of jobs) await gateway.job(id, 'completed');
  await until(async () => (await gateway.get(`/v1/tasks/${task.id}`)).status === 'completed');
  await until(async () => (await gateway.get(`/v1/runs/${run.id}`)).status === 'completed');
});

test('a job whose workflow an operator has paused is left alone, and finishes when it is unpaused', async () => {
  const temporal = await startTemporal({ flags: ['--dynamic-config-value', 'frontend.WorkflowPauseEnabled=true'] });
  const server = await startServer({ env: temporal.env });
  const hold = gate();
  const chore = server.stage.chore(hangs, () => hold.opened.then(() => ({ result: 'a' })));
  const job = await server.post('/v1/jobs', {
    agent: 'boss',
    task: server.stage.play(chore.call, finishes('Done.')).text,
  });
  await until(() => chore.runs.length);
  let client = await server.temporal();
  const request = { namespace: 'crew', workflowId: job.workflowId, identity: 'operator', reason: 'A test.' };
  await client.workflowService.pauseWorkflowExecution({ ...request, requestId: 'pause' });

  // A start is when every workflow is looked at.
  await server.process.kill('SIGTERM');
  await server.start();
  client = await server.temporal();
  const endless = server.stage.play(() => gate().opened).text;
  await sweep(server, client, await save(server, { steps: [{ id: 'only', agent: 'boss', task: endless }] }));
  expect((await server.get(`/v1/jobs/${job.id}`)).status).toBe('running');

  await client.workflowService.unpauseWorkflowExecution({ ...request, requestId: 'unpause' });
  hold.open();
  expect((await server.job(job.id, 'completed')).result).toBe('Done.');
});

test("bookkeeping that waits long for the store's lock is not timed out and tried again", async () => {
  const server = await startServer({ store: 'sqlite' });
  const chat = await server.chat();
  await chat.ask('Hello');
  const handle = (await server.temporal()).workflow.getHandle(chat.workflowId);
  const db = new DatabaseSync(`${server.folder.dataDir}/evercrew.db`, { timeout: 10_000 });
  onTestFinished(() => db.close());

  db.exec('begin immediate');
  await handle.signal('message', { text: 'Waiting' });
  const admission = async () => (await handle.describe()).raw.pendingActivities[0];
  const secondsOf = (time) => Number(time?.seconds ?? 0);
  const waited = await until(async () => {
    const activity = await admission();
    const seconds = secondsOf(activity?.lastHeartbeatTime) - secondsOf(activity?.lastStartedTime);
    return (activity?.attempt > 1 || seconds >= 6) && activity;
  });
  db.exec('commit');
  expect(waited.attempt).toBe(1);
  await expect.poll(chat.replies).toEqual(['Echo: Hello', 'Echo: Waiting']);
});
