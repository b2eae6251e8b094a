import { Agent, SwarmClient } from 'evercrew/swarm';
import { stalls } from 'evercrew/testing';
import { expect, onTestFinished, test } from 'vitest';
import { sparePort } from '../../support/ports.js';
import { until, workspace } from '../../support/processes.js';
import { agentInfo, joinAndLeave } from '../../support/raw-socket.js';
import { startServer } from '../../support/server.js';

/** It answers a task only once it has been given a line of input. */
const CALLEE = `import { once } from 'node:events';
  import { Agent } from 'evercrew/swarm';
  const go = once(process.stdin, 'data');
  const agent = new Agent({ name: 'callee' });
  agent.registerDefaultTaskHandler(async ({ n }) => {
    console.log('Handling', n);
    await go;
    return { n, pid: process.pid };
  });
  await agent.connect();
  console.log('Ready');`;

/** The port is outside the range that others are handed, so that it is still free after a restart. */
async function setUp() {
  const port = await sparePort();
  const server = await startServer({
    module: false,
    flags: ['--port', String(port)],
    folder: workspace({ 'callee.mjs': CALLEE }),
  });
  const logger = { debug() {}, info() {}, warn() {}, error() {} };
  const own = (member) => {
    onTestFinished(() => member.disconnect({ timeoutMs: 1 }));
    return member;
  };
  return {
    server,
    agent: (name) => own(new Agent({ name, orchestratorUrl: server.url, logger })),
    client: () => own(new SwarmClient({ orchestratorUrl: server.url, logger })),
    async startCallee() {
      const callee = server.folder.node(['callee.mjs'], { EVERCREW_URL: server.url });
      await callee.printed('Ready');
      return callee;
    },
  };
}

test.each(['the callee', 'the server', 'everything'])(
  'requests survive kill -9 of %s, with one answer each',
  async (victim) => {
    const { server, agent, client, startCallee } = await setUp();
    let callee = await startCallee();
    const [caller, outsider] = [agent('caller'), client()];
    const strays = [];
    caller.on('message', (message) => strays.push(message));
    await Promise.all([caller.connect(), outsider.connect()]);
    const play = server.stage.play(...(victim === 'the callee' ? [] : [stalls('Lost')]), 'Whole.');
    const outcomes = [
      caller.requestAgentTask('callee', { n: 1 }, 100_000),
      outsider.sendTask('callee', { n: 2 }, 100_000),
      caller.requestService('llm', { prompt: play.text }),
    ];
    const task = await server.post('/v1/agents/callee/tasks', { taskData: { n: 3 } });
    await until(() => callee.stdout.match(/Handling/g)?.length === 3 && play.requests.length);

    if (victim !== 'the callee') await server.process.kill('SIGKILL');
    if (victim !== 'the server') await callee.kill('SIGKILL');
    if (victim === 'everything') await server.folder.killTemporal();
    if (victim !== 'the callee') await server.start();
    if (victim !== 'the server') callee = await startCallee();
    await until(async () => (await agentInfo(server, 'callee')).status === 'online');
    callee.stdin.write('Go\n');

    const { pid } = callee;
    expect(await Promise.all(outcomes)).toMatchObject([{ n: 1, pid }, { n: 2, pid }, { text: 'Whole.' }]);
    const { workflow } = await server.temporal();
    expect(await workflow.getHandle(task.workflowId).result()).toMatchObject({
      status: 'completed',
      text: JSON.stringify({ n: 3, pid }),
    });
    await expect
      .poll(async () => (await workflow.count("WorkflowType = 'request' AND ExecutionStatus = 'Completed'")).count)
      .toBe(4);
    expect(callee.stdout.match(/Handling \d/g).toSorted()).toEqual(['Handling 1', 'Handling 2', 'Handling 3']);
    expect(strays).toEqual([]);
  },
);

test('an offline subscriber gets all its mail once and in order, though the server is killed while it is being sent', async () => {
  const { server, agent } = await setUp();
  await joinAndLeave(server, 'subscriber', {}, { type: 'subscribe', content: { topic: 'news' } });
  const publisher = agent('publisher');
  await publisher.connect();
  const numbers = Array.from({ length: 3000 }, (_, index) => index);
  const sends = numbers.map((content) => publisher.send({ type: 'item', content, metadata: { topic: 'news' } }));
  await sends[100];
  await server.process.kill('SIGKILL');
  await server.folder.killTemporal();
  sends.push(publisher.send({ type: 'item', content: 'While it was down', metadata: { topic: 'news' } }));
  await server.start();
  await Promise.all(sends);
  expect((await agentInfo(server, 'subscriber')).mail).toEqual({ waiting: 3001, dropped: 0 });

  const heard = [];
  await agent('subscriber')
    .on('message', ({ content }) => heard.push(content))
    .connect();
  await until(async () => (await agentInfo(server, 'subscriber')).mail.waiting === 0);
  expect(heard).toEqual([...numbers, 'While it was down']);
});

test('a ring of three agents that forward to each other is stopped, and the error names them', async () => {
  const { agent } = await setUp();
  const ring = ['a', 'b', 'c'].map(agent);
  const onward = {
    direct: (message, next) => ({ ...message, recipient: next }),
    topic: ({ type }, next) => ({ type, metadata: { topic: next } }),
  };
  const hops = { direct: 0, topic: 0, task: 0 };
  const errors = [];
  for (const [index, member] of ring.entries()) {
    const next = ring[(index + 1) % 3].id;
    member.on('error', (error) => errors.push(error));
    for (const [type, forward] of Object.entries(onward)) {
      member.on(`message:${type}`, (message) => void (++hops[type] && member.send(forward(message, next))));
    }
    member.registerDefaultTaskHandler(() => ++hops.task && member.requestAgentTask(next, {}, 100_000));
    await member.connect();
    await member.send({ type: 'subscribe', content: { topic: member.id } });
  }

  for (const [type, forward] of Object.entries(onward)) await ring[0].send(forward({ type }, 'b'));
  const loop = { code: 'LOOP_DETECTED', message: expect.stringContaining('through "a", "b", "c"') };
  await until(() => errors.length === 2);
  expect(errors).toMatchObject([loop, loop]);
  await expect(ring[0].requestAgentTask('b', {}, 100_000)).rejects.toMatchObject(loop);
  expect(hops).toEqual({ direct: 32, topic: 32, task: 32 });
});
