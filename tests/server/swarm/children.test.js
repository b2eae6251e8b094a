import { afterAll, expect, test } from 'vitest';
import { isRunning, until, workspace } from '../../support/processes.js';
import { agentInfo, join } from '../../support/raw-socket.js';
import { sharedServer, startServer } from '../../support/server.js';

const KID = `import { Agent } from 'evercrew/swarm';
  const agent = new Agent({ manifestPath: './manifest.json' });
  agent.on('message:who', async ({ id }) => {
    const llm = await agent.requestService('llm', { prompt: 'Hi' }).catch((error) => error.code);
    const kept = await agent.requestService('storage', { action: 'get', key: 'k' });
    await agent.send({ type: 'me', requestId: id, content: { id: agent.id, pid: process.pid, cwd: process.cwd(), env: process.env, llm, kept } });
  });
  await agent.connect();`;
const manifest = (name, entryPoint) => JSON.stringify({ name, entryPoint });
const files = {
  'crew/folder/manifest.json': manifest('kid', 'index.mjs'),
  'crew/folder/index.mjs': KID,
  'crew/typed/manifest.json': manifest('typed', 'index.ts'),
  'crew/typed/index.ts': `const note: string = 'typed'; ${KID}`,
  'crew/spawner/manifest.json': manifest('spawner', 'index.mjs'),
  'crew/spawner/index.mjs': `import { spawn } from 'node:child_process';
    process.env.HELPER = spawn(process.execPath, ['-e', 'setTimeout(() => {}, 120_000)'], { stdio: 'ignore' }).pid;
    ${KID}`,
  'crew/crasher/manifest.json': manifest('crasher', 'index.mjs'),
  'crew/crasher/index.mjs': 'throw new Error("Missing config.");',
  'crew/escaper/manifest.json': manifest('escaper', '../folder/index.mjs'),
  'crew/garbled/manifest.json': '{\n  "name": “garbled”\n}',
  'outside/manifest.json': manifest('../outside', 'index.mjs'),
  'outside/index.mjs': KID,
  'access.json': JSON.stringify({
    agents: {
      parent: { token: 'parent' },
      other: { token: 'other' },
      kid: { token: 'kid', services: ['storage'] },
      spawner: { token: 'spawner', services: ['storage'] },
    },
  }),
};
const env = { EVERCREW_TOKEN: 'server-secret', OPENAI_API_KEY: 'model-secret', EVERCREW_MAX_CHILDREN: '2' };
const flags = ['--agents', 'crew', '--access', 'access.json'];
const server = await sharedServer({ module: false, env, flags, folder: workspace(files, afterAll) });

const as = (name, on = server) => join(on, name, { token: name, acks: true });
const use = async (raw, params) => (await raw.service('agent', params)).content;
const start = (raw, agentName) => use(raw, { action: 'start', agentName });
const ask = async (raw, agentId) =>
  (await use(raw, { action: 'send', agentId, message: { type: 'who' }, waitForResponse: true })).content;
const gone = async ({ id, pid }) => until(async () => !isRunning(pid) && !(await agentInfo(server, id)));

test("a child runs in its folder under an id of its own, with its name's rights and no secrets, until its parent stops it", async () => {
  const [parent, other, namesake] = [await as('parent'), await as('other'), await as('kid')];
  await namesake.service('storage', { action: 'set', key: 'k', value: 'shared' });
  expect(await start(parent, 'kid')).toEqual({ id: 'kid' });
  expect(await use(parent, { action: 'stop', agentId: 'kid' })).toEqual({ stopped: false });
  await namesake.close();
  await until(async () => (await agentInfo(server, 'kid')).status === 'offline');

  const { id } = await start(parent, 'kid');
  const child = await ask(parent, id);
  expect(child).toMatchObject({
    id: expect.stringMatching(/^kid:[0-9a-f]{20}$/),
    cwd: expect.stringMatching(/crew.folder$/),
    llm: 'FORBIDDEN',
    kept: 'shared',
  });
  expect(JSON.stringify(child.env)).not.toMatch(/secret|OPENAI/);
  await expect(join(server, 'parent', { token: child.env.EVERCREW_AGENT_TOKEN })).rejects.toThrow('FORBIDDEN');
  expect(await use(other, { action: 'stop', agentId: id })).toMatchObject({ code: 'FORBIDDEN' });

  expect(await use(parent, { action: 'stop', agentId: id })).toEqual({ stopped: true });
  await gone(child);
  await expect(join(server, id, { token: child.env.EVERCREW_AGENT_TOKEN })).rejects.toThrow('401');
});

test('asking by name launches one child for all such calls; there is a limit, and children end with their parent', async () => {
  const parent = await as('parent');
  const askByName = async () => (await use(parent, { agentName: 'kid', message: { type: 'who' } })).content;
  const [first, second] = await Promise.all([askByName(), askByName()]);
  expect(second.pid).toBe(first.pid);
  const { id } = await start(parent, 'typed');
  expect(await start(parent, 'kid')).toEqual({
    code: 'RATE_LIMITED',
    error: 'As many child agents are running as may: 2 (EVERCREW_MAX_CHILDREN).',
  });

  parent.socket.terminate();
  await gone(first);
  await until(async () => !(await agentInfo(server, id)));
});

test.each([
  ['crasher', /"crasher" ended before it had registered. Error: Missing config/],
  ['escaper', /"entryPoint" of .*manifest.json must name a file in that folder/],
  ['garbled', /garbled.manifest.json, line 2, column 11: JSON needs straight double quotes/],
  ['../outside', /There is no agent/],
])('starting %s fails with the cause', async (name, message) => {
  expect((await start(await as('parent'), name)).error).toMatch(message);
});

test.each(['SIGTERM', 'SIGKILL'])('at %s, children end with what they started, and are forgotten', async (signal) => {
  const own = await startServer({ module: false, env, flags, folder: workspace(files) });
  const parent = await as('parent', own);
  const child = await ask(parent, (await start(parent, 'spawner')).id);
  await own.process.kill(signal);
  await expect.poll(() => [child.pid, Number(child.env.HELPER)].filter(isRunning)).toEqual([]);
  await own.start();
  await expect
    .poll(async () => (await own.get('/v1/agents')).agents)
    .toMatchObject([{ id: 'parent', status: 'offline' }]);
});
