import { Agent } from 'evercrew';
import { asks, calls, fails, finishes, stalls } from 'evercrew/testing';
import { afterAll, expect, test } from 'vitest';
import { agentOn } from '../../support/library.js';
import { until, workspace } from '../../support/processes.js';
import { join } from '../../support/raw-socket.js';
import { sharedServer, startServer } from '../../support/server.js';

const files = {
  'agent.mjs': `import { Agent } from 'evercrew';
    export default [
      new Agent({ name: 'Front Desk', model: 'm', capabilities: ['greet'], peers: ['Remote', 'back-office', 'Ghost'] }),
      new Agent({ name: 'Back Office', model: 'm', peers: ['Front Desk'] }),
    ];`,
};
const server = await sharedServer({
  module: false,
  folder: workspace(files, afterAll),
  env: { EVERCREW_MAX_HOPS: '4' },
});
const { stage } = server;
const acks = true;
const askPeer = (agent, task, more) => calls('ask_agent', { agent, task, ...more });

test('a hosted agent is asked by name, id or capability, and the task is the text, a field or the JSON', async () => {
  const raw = await join(server, 'visitor', { acks });
  for (const [address, content, task] of [
    [{ recipient: 'Front Desk' }, 'Plain text', 'Plain text'],
    [{ recipient: 'front-desk' }, { task: 'A task', query: 'no' }, 'A task'],
    [{ metadata: { routing: { capability: 'greet' } } }, { message: 7, query: 'A query' }, 'A query'],
    [{ recipient: 'front-desk' }, { n: 1 }, '{"n":1}'],
  ]) {
    const reply = await raw.ask({ type: 'greet.request', ...address, content });
    expect(reply).toMatchObject({ type: 'greet.response', sender: 'Front Desk', content: `Echo: ${task}` });
  }
  expect((await raw.call({ type: 'note', recipient: 'front-desk', content: 'One way' })).content).toBe('Echo: One way');
  expect(
    (await raw.call({ type: 'agent.request', content: { targetAgentName: 'Front Desk', taskData: { query: 'Hi' } } }))
      .content,
  ).toBe('Echo: Hi');
  expect(
    (await raw.ask({ type: 'x', recipient: 'front-desk', content: stage.play(fails(400, 'No.')).text })).content.error,
  ).toContain('400: No.');
  expect((await raw.ask({ type: 'x', recipient: 'front-desk', content: { $sealed: 'AAAA' } })).content.error).toContain(
    'has no encryption key',
  );
  expect((await server.get('/v1/jobs?limit=1')).jobs[0].context).toEqual({ caller: 'visitor' });

  for (const name of ['Front Desk', 'front-desk']) await expect(join(server, name)).rejects.toThrow('FORBIDDEN');
  expect((await server.request('DELETE', '/v1/agents/front-desk')).status).toBe(409);
});

test('a hosted agent can be forgotten once no program defines it and its chats are gone', async () => {
  server.folder.write(
    'retired.mjs',
    `import { Agent } from 'evercrew';
    await new Agent({ name: 'Retired', model: 'm' }).chat('farewell').info();`,
  );
  expect((await server.folder.node(['retired.mjs'], stage.env).exited).code).toBe(0);
  const forget = (agent) => server.request('DELETE', `/v1/agents/${agent}`);

  expect((await forget('back-office')).body.error.message).toContain('a running program defines it');
  expect((await forget('retired')).body.error.message).toContain('it has chats or jobs');
  await server.request('DELETE', '/v1/chats/farewell');
  expect((await forget('retired')).status).toBe(204);
  expect((await server.get('/v1/agents')).agents.map(({ id }) => id)).not.toContain('retired');
});

test("a task's job can ask a person, and is cancelled when the task's time is up", async () => {
  const task = await server.post('/v1/agents/front-desk/tasks', { taskData: stage.play(asks('Which?')).text });
  await expect.poll(async () => (await server.get(`/v1/tasks/${task.id}`)).waitingFor).toEqual({ reason: 'answer' });
  await server.post(`/v1/jobs/${task.jobId}/answer`, { answer: 'This' });
  await expect.poll(async () => (await server.get(`/v1/tasks/${task.id}`)).result).toBe('Echo: This');

  const late = await server.post('/v1/agents/front-desk/tasks?wait=true', {
    taskData: stage.play(stalls()).text,
    timeoutMs: 200,
  });
  expect(late).toMatchObject({ status: 'failed', code: 'TIMEOUT' });
  expect((await server.get(`/v1/jobs/${late.jobId}`)).status).toBe('cancelled');
});

test('a hosted agent asks its peers, hosted or remote, and no one else', async () => {
  const remote = await join(server, 'Remote', { acks });
  const asking = [
    askPeer('Remote', 'Look', { taskType: 'look', data: { depth: 2 } }),
    askPeer('back-office', 'File', { data: { n: 1 } }),
    askPeer('Ghost', 'Boo'),
    askPeer('visitor', 'Hi'),
  ];
  const play = stage.play({ calls: asking.flatMap(({ calls }) => calls) }, 'Done.');
  const turn = (await server.chat({ agent: 'front-desk' })).ask(play.text);
  const task = await remote.next('task.execute');
  expect(task).toMatchObject({
    sender: 'Front Desk',
    content: { data: { task: 'Look', taskType: 'look', depth: 2 } },
    $swarm: { chain: ['Front Desk'] },
  });
  remote.send({ type: 'task.result', taskId: task.id, content: { seen: true } });
  await turn;
  expect(play.requests[1].results).toEqual([
    { seen: true },
    'Echo: File\n\n{"n":1}',
    { error: expect.stringContaining('There is no agent "Ghost"') },
    { error: expect.stringContaining('Bad arguments') },
  ]);
});

test('hops count across hosted and remote agents', async () => {
  const [caller, remote] = [await join(server, 'starter', { acks }), await join(server, 'Remote', { acks })];
  const last = stage.play(askPeer('Front Desk', 'And round again'), ({ results }) => finishes(results[0].error));
  const third = stage.play(askPeer('back-office', last.text), ({ results }) => finishes(results[0]));
  const first = stage.play(askPeer('Remote', 'Pass it on'), ({ results }) => finishes(results[0]));
  const outcome = caller.ask({ type: 'go', recipient: 'front-desk', content: first.text });
  const task = await remote.next('task.execute');
  const { content } = await remote.ask(
    { type: 'go', recipient: 'front-desk', content: third.text },
    {},
    { chain: task.$swarm.chain },
  );
  remote.send({ type: 'task.result', taskId: task.id, content });
  expect((await outcome).content).toMatch(
    /through "starter", "Front Desk", "Remote", "Back Office" reached its limit of hops: 4/,
  );
});

test('stopping a turn cancels what it asked for, through a remote agent and into a hosted job', async () => {
  const remote = await join(server, 'Remote', { acks });
  const chat = await server.chat({ agent: 'front-desk' });
  await chat.send(stage.play(askPeer('Remote', 'Pass it on')).text);
  const { $swarm } = await remote.next('task.execute');
  const silent = stage.play(stalls());
  const onward = remote.ask({ type: 'go', recipient: 'back-office', content: silent.text }, {}, { cause: $swarm.seq });
  await until(() => silent.requests.length);

  await server.post(`${chat.path}/stop`);
  expect((await onward).content.code).toBe('CANCELLED');
  await remote.next('swarm.cancel');
  await until(() => silent.requests[0].isClosed);
});

test('after kill -9 a peer is not asked twice, and a request whose turn was stopped meanwhile is cancelled', async () => {
  const own = await startServer({ module: false, folder: workspace(files) });
  const before = await join(own, 'Remote', { acks });
  const [kept, stopped] = [await own.chat({ agent: 'front-desk' }), await own.chat({ agent: 'front-desk' })];
  await kept.send(own.stage.play(askPeer('Remote', 'Kept'), ({ results }) => results[0]).text);
  await stopped.send(own.stage.play(askPeer('Remote', 'Stopped')).text);
  await until(() => before.ofType('task.execute').length === 2);
  const idOf = (task) => before.ofType('task.execute').find(({ content }) => content.task === task).id;
  await own.process.kill('SIGKILL');

  await own.start();
  await own.post(`${stopped.path}/stop`);
  await expect.poll(async () => (await own.get(`/v1/tasks/${idOf('Stopped')}`)).status).toBe('cancelled');
  const after = await join(own, 'Remote', { acks });
  await after.tell({ type: 'task.result', taskId: (await after.next('task.execute')).id, content: 'Once.' });
  await expect.poll(kept.replies).toEqual(['Once.']);
  expect(after.ofType('task.execute').map(({ id }) => id)).toEqual([idOf('Kept')]);
});

test('in a script, a peer that has not been used yet starts with the agent that names it', async () => {
  const { agent } = await agentOn(
    { chat: [askPeer('Helper', 'Help'), ({ results }) => results[0]], worker: ['Helped.'] },
    { peers: ['Helper'] },
  );
  new Agent({ name: 'Helper', model: 'm', peers: [agent.name] });
  expect(await agent.prompt('Go')).toBe('Helped.');
});
