// What a recording holds. tests/upgrades/counterparts.js says how the model takes each prompt.
import { setTimeout as sleep } from 'node:timers/promises';
import { connectRemote } from '../../tests/upgrades/counterparts.js';

/** It only ends a hang. */
const PATIENCE_MS = 180_000;

/** Waits for something truthy. `describe` says what did not happen. */
export async function until(describe, probe) {
  for (const deadline = Date.now() + PATIENCE_MS; Date.now() < deadline; await sleep(100)) {
    const found = await probe();
    if (found) return found;
  }
  throw new Error(`Waited in vain for ${typeof describe === 'function' ? describe() : describe}.`);
}

function toolsFor(server) {
  const jobIn = (id, status) =>
    until(`job ${id} to be ${status}`, async () => {
      const job = await server.get(`/v1/jobs/${id}`);
      return [job.status, job.currentStep].includes(status) && job;
    });
  return {
    jobIn,
    chat: (id) => server.post('/v1/chats', { agent: 'clerk', id, context: { user: 'ada' } }),
    say: (chat, text, wait = true) => server.post(`/v1/chats/${chat}/messages?wait=${wait}`, { text }),
    async job(id, task, status, chat) {
      await server.post('/v1/jobs', { id, task, ...(chat ? { chat } : { agent: 'clerk' }) });
      return jobIn(id, status);
    },
    chatIs: (id, what, test) =>
      until(`chat ${id} to be ${what}`, async () => test(await server.get(`/v1/chats/${id}`))),
    runIs: (id, what, test) => until(`run ${id} to be ${what}`, async () => test(await server.get(`/v1/runs/${id}`))),
  };
}

export async function play(server, model) {
  const tools = toolsFor(server);
  await server.put('/v1/pipelines/inner', { steps: [{ id: 'work', agent: 'clerk', task: '{{input.task}}' }] });
  await server.put('/v1/pipelines/outer', {
    steps: [
      { id: 'each', agent: 'clerk', forEach: ['a', 'b'], task: 'Note {{item}}' },
      { id: 'nested', pipeline: 'inner', input: { task: '{{input.task}}' }, dependsOn: ['each'] },
      { id: 'last', agent: 'clerk', task: 'Note {{nested.response.content}}' },
    ],
  });
  await Promise.all([chatsAndJobs, endings, waits, runs, requests].map((part) => part(server, tools, model)));
}

async function chatsAndJobs(server, { chat, say, job, jobIn, chatIs }) {
  await chat('finished');
  await say('finished', 'Note a\0b \ud800 👩‍👧');
  await say('finished', 'Dispatch Read the book');
  await job('answered', 'Ask first', 'waiting_for_input', 'finished');
  await server.post('/v1/jobs/answered/answer', { answer: 'Send that' });
  const approval = await until('an approval', async () => (await server.get('/v1/jobs/answered')).pendingApprovals[0]);
  await server.post('/v1/jobs/answered/steer', { text: 'Be brief.' });
  await server.post(`/v1/approvals/${approval.id}`, { approved: true });
  for (const { id } of (await server.get('/v1/jobs?chat=finished')).jobs) await jobIn(id, 'completed');

  await chat('waiting');
  await job('asking', 'Ask and wait', 'waiting_for_input', 'waiting');
  await job('held', 'Send and wait', 'waiting_for_input', 'waiting');
  await server.post('/v1/jobs/held/steer', { text: 'Not read yet.' });
  await job('lingering', 'Linger on', 'Calling: linger', 'waiting');
  for (const id of ['finished', 'waiting']) await chatIs(id, 'idle', ({ status }) => status === 'idle');
}

async function endings(server, { chat, say, job, jobIn, chatIs }) {
  await job('failed', 'Fail now', 'failed');
  await job('cancelled', 'Linger on', 'Calling: linger');
  await server.post('/v1/jobs/cancelled/cancel');
  const { workflowId } = await job('cancelled-in-temporal', 'Ask first', 'waiting_for_input');
  await server.withTemporal(({ workflow }) => workflow.getHandle(workflowId).cancel());
  await jobIn('cancelled-in-temporal', 'cancelled');

  const isHeld = ({ pendingApprovals }) => pendingApprovals.length > 0;
  const terminated = await chat('terminated');
  await say('terminated', 'Send and be terminated', false);
  await chatIs('terminated', 'held', isHeld);
  await server.withTemporal(({ workflow }) => workflow.getHandle(terminated.workflowId).terminate());
  await chatIs('terminated', 'idle', ({ status }) => status === 'idle');

  await chat('busy');
  await say('busy', 'Send and be stopped', false);
  await chatIs('busy', 'held', isHeld);
  await server.post('/v1/chats/busy/stop');
  await say('busy', 'Send in a turn', false);
  await say('busy', 'Note this next', false);
  await chatIs('busy', 'held', isHeld);
}

async function waits(server, { chat, say, job, jobIn, chatIs }) {
  const awaitsKey = ({ waitingFor }) => waitingFor?.reason === 'notification';
  for (const id of ['paid', 'unpaid']) {
    await job(id, `Await ${id}`, 'waiting_for_input');
    await server.post(`/v1/jobs/${id}/answer`, { answer: 'Thirty days' });
    await until(`job ${id} to wait`, async () => awaitsKey(await server.get(`/v1/jobs/${id}`)));
  }
  await chat('notified');
  await say('notified', 'Await in a turn', false);
  await chatIs('notified', 'waiting', awaitsKey);
  for (const id of ['paid', 'chat']) await server.post('/v1/agents/clerk/notify', { key: `paid:${id}`, data: 12 });
  await jobIn('paid', 'completed');
  await chatIs('notified', 'idle', ({ status }) => status === 'idle');
  await server.post('/v1/schedules', { chat: 'notified', task: 'Note the century', cron: '0 0 0 1 1 * 2100' });

  // As runJob() starts one.
  const args = [{ id: 'ordered', agent: 'clerk', order: { task: 'Note e' }, isAwaited: true }];
  await server.withTemporal(({ workflow }) =>
    workflow.execute('job', { taskQueue: 'evercrew', workflowId: 'job:ordered', args }),
  );
}

async function runs(server, { runIs }) {
  const start = (pipeline, id, task) => server.post(`/v1/pipelines/${pipeline}/runs`, { id, input: { task } });
  const asks = (run) => run?.steps.work.waitingFor?.reason === 'answer';
  await start('outer', 'finished', 'Note c');
  await runIs('finished', 'completed', ({ status }) => status === 'completed');
  await start('inner', 'cancelled', 'Ask first');
  await runIs('cancelled', 'asking', asks);
  await server.post('/v1/runs/cancelled/cancel');
  await start('outer', 'waiting', 'Ask and wait');
  const nested = await runIs('waiting', 'in its nested run', ({ steps }) => steps.nested.runId);
  await runIs(nested, 'asking', asks);
}

async function requests(server, _tools, model) {
  const ask = (query) => server.post(`/v1/agents/remote/tasks${query}`, { taskData: { taskType: 'echo' } });
  const remote = await connectRemote(server.url);
  await ask('?wait=true');
  await remote.requestService('llm', { prompt: 'Note d' });
  await remote.requestService('storage', { action: 'set', key: 'kept', value: [1] });
  remote.requestService('llm', { prompt: 'Stall here' }).catch(() => {});
  await until('the llm service to stall', () => model.requests.some(({ prompt }) => prompt === 'Stall here'));
  await remote.disconnect();
  await server.post('/v1/agents/remote/tasks?wait=true', { taskData: {}, timeoutMs: 1 });
  await ask('');
}
