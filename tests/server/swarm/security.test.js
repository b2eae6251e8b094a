import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join as joinPath } from 'node:path';
import { Agent } from 'evercrew/swarm';
import { afterAll, expect, onTestFinished, test } from 'vitest';
import { commandIn, expectExplained } from '../../cli/helpers.js';
import { CLI, filesHolding, workspace } from '../../support/processes.js';
import { connect, flush, join, signer } from '../../support/raw-socket.js';
import { sharedServer, startServer } from '../../support/server.js';

const ACCESS = `agents:
  clerk: { token: clerk-token, mayContact: [friend, Plain], topics: [open], services: [storage, agent] }
  friend: { token: friend-token }
  vault: { token: vault-token, mayContact: [] }
  The Boss: { token: impostor-token }
`;
const env = { EVERCREW_TOKEN: 'server-token' };
// As Notepad saves "Unicode".
const folder = workspace(
  { 'access.yaml': Buffer.from(`\ufeff${ACCESS.replaceAll('\n', '\r\n')}`, 'utf16le') },
  afterAll,
);
const server = await sharedServer({ env, folder, flags: ['--access', 'access.yaml'] });
const as = (name, more) => join(server, name, { token: `${name}-token`, ...more });

test("an agent's token opens its own name and nothing else", async () => {
  for (const token of [undefined, 'wrong', 'server-token'])
    await expect(connect(server, '/swarm/agent', { token })).rejects.toThrow('401');
  await expect(join(server, 'vault', { token: 'clerk-token' })).rejects.toThrow(
    'FORBIDDEN: This token is not for the name "vault"',
  );
  await expect(join(server, 'The Boss', { token: 'impostor-token' })).rejects.toThrow('belongs to a hosted agent');
  await expect(connect(server, '/swarm/client', { token: 'clerk-token' })).rejects.toThrow('401');
  expect((await fetch(`${server.url}/v1/agents`, { headers: { authorization: 'Bearer clerk-token' } })).status).toBe(
    401,
  );
  await connect(server, '/swarm/client', { token: 'server-token' });
});

test('what the file forbids cannot be reached by any route, but replies always pass', async () => {
  const [clerk, friend, vault] = [
    await as('clerk'),
    await as('friend'),
    await as('vault', { capabilities: ['secrets'] }),
  ];
  for (const raw of [friend, vault]) await raw.tell({ type: 'subscribe', content: { topics: ['open', 'closed'] } });
  const viaService = (params) => ({ type: 'service.request', content: { service: 'agent', params } });
  const message = { type: 'probe' };
  for (const frame of [
    { type: 'probe', recipient: 'vault' },
    { type: 'probe', recipient: 'boss' },
    { type: 'probe', recipient: 'no such agent' },
    { type: 'probe', metadata: { topic: 'closed' } },
    { type: 'subscribe', content: { topics: ['open', 'closed'] } },
    { type: 'agent.request', content: { targetAgentName: 'vault' } },
    viaService({ agentName: 'vault', message }),
    viaService({ action: 'send', agentId: 'vault', message }),
    viaService({ action: 'start', agentName: 'vault' }),
    { type: 'service.request', content: { service: 'llm', params: { prompt: 'Hi' } } },
  ]) {
    expect(await clerk.tell(frame), JSON.stringify(frame)).toMatchObject({ code: 'FORBIDDEN' });
  }
  for (const frame of [
    { type: 'probe', metadata: { routing: { capability: 'secrets' } } },
    { type: 'secrets' },
    { type: 'closed.by.prefix' },
    { type: 'probe', metadata: { topic: 'open' } },
    { type: 'broadcast' },
    { type: 'stream.start', content: { streamId: 's' } },
  ]) {
    expect(await clerk.tell(frame), JSON.stringify(frame)).toBeUndefined();
  }
  expect((await clerk.ask({ type: 'probe', metadata: { routing: { capability: 'secrets' } } })).content.code).toBe(
    'AGENT_NOT_FOUND',
  );
  expect((await clerk.service('agent', { action: 'list' })).content.map(({ id }) => id)).toEqual(['plain', 'friend']);
  expect((await clerk.ask({ type: 'x', recipient: 'plain', content: 'Hi' })).content).toBe('Echo: Hi');

  await flush(friend, friend, vault);
  const fromClerk = ({ frames }) => frames.filter(({ sender }) => sender === 'clerk').map(({ type }) => type);
  expect([fromClerk(friend), fromClerk(vault)]).toEqual([['probe', 'broadcast', 'stream.start'], []]);

  const outcome = friend.ask({ type: 'question', recipient: 'vault' });
  vault.send({ type: 'answer', requestId: (await vault.next('question')).id, content: 'Yes' });
  expect((await outcome).content).toBe('Yes');
});

test('a connection that signs refuses altered, replayed and unsigned frames', async () => {
  const [raw, friend] = [await connect(server, '/swarm/agent', { token: 'clerk-token' }), await as('friend')];
  const sign = signer('clerk-token', raw.welcome.nonce);
  raw.wrap = sign;
  await raw.call({ type: 'agent.register', content: { name: 'clerk' } });
  const note = (content) => JSON.stringify({ type: 'signed note', recipient: 'friend', content });
  const genuine = sign(note('Pay 1'));
  const signElsewhere = signer('clerk-token', 'another connection');
  for (const _ of Array(50)) signElsewhere('{}');

  for (const text of [
    genuine.replace('Pay 1', 'Pay 9'),
    genuine,
    genuine,
    note('Unsigned'),
    signElsewhere(note('Foreign')),
  ])
    raw.socket.send(text);
  await flush(raw, friend);
  expect(friend.ofType('signed note').map(({ content }) => content)).toEqual(['Pay 1']);
  expect(raw.ofType('error').map(({ content }) => content.code)).toEqual(Array(4).fill('BAD_SIGNATURE'));
  expect(filesHolding(folder.dataDir, 'clerk-token')).toEqual([]);
});

test.each([
  ['agents: {}', {}, /--access needs EVERCREW_TOKEN/],
  [
    'agents:\n  a: { token: hush-1 }\n  a: { token: hush-2 }',
    env,
    /access.yaml, line 3, column 3: Map keys must be unique/,
  ],
  [
    'agents:\n  a: { token: hush, mayContacts: [] }',
    env,
    /access.yaml is not valid: "agents.a" has no field "mayContacts"/,
  ],
  ['agents:\n  a: { token: }', env, /"agents.a.token" is missing/],
  ['agents:\n  a: { token: 12345 }', env, /"agents.a.token" must be text; put it in quotes/],
  ['agents:\n  a: { token: hush }\n  b: { token: hush }', env, /the token of "b" is the same as that of "a"/],
  ['agents:\n  a:\n    token: !hush', env, /access.yaml, line 3/],
  [Buffer.from('agents:\n  café: { token: hush }', 'latin1'), env, /line 2, column 6: this is not valid Unicode/],
])('a faulty access file is explained, and no token quoted (case %#)', async (content, env, message) => {
  const result = await commandIn(workspace({ 'access.yaml': content })).run(
    ['serve', '--port', '0', '--access', 'access.yaml'],
    { env },
  );
  expectExplained(result, message);
  expect(result.stderr).not.toContain('hush');
});

test('sealed content is nowhere in the data folder, whichever way it travels', async () => {
  const own = await startServer({ module: false, store: 'sqlite' });
  const [a, b] = ['a', 'b'].map(
    (name) => new Agent({ name, orchestratorUrl: own.url, security: { encryptionKey: 'shared' } }),
  );
  onTestFinished(() => Promise.all([a.disconnect(), b.disconnect()]));
  b.registerTaskHandler('echo', ({ text }) => `${text} back`);
  b.registerTaskHandler('fail', ({ text }) => Promise.reject(new Error(text)));
  b.on('error', () => {});
  b.on('message:ask', ({ id, content }) => b.send({ type: 'answer', requestId: id, content }));
  const heard = new Promise((resolve) => b.once('message:broadcast', resolve));
  await Promise.all([a.connect(), b.connect()]);

  const text = 'attack-at-dawn';
  await a.send({ type: 'broadcast', content: { text }, metadata: { label: 'readable-label' } });
  expect((await heard).content).toEqual({ text });
  expect(await a.requestAgentTask('b', { taskType: 'echo', text })).toBe(`${text} back`);
  await expect(a.requestAgentTask('b', { taskType: 'fail', text })).rejects.toThrow(text);
  expect((await a.sendAndWaitForResponse({ type: 'ask', recipient: 'b', content: text })).content).toBe(text);
  expect((await a.requestService('agent', { agentName: 'b', message: { type: 'ask', content: text } })).content).toBe(
    text,
  );
  await expect
    .poll(async () => (await (await own.temporal()).workflow.count("ExecutionStatus != 'Running'")).count)
    .toBe(4);
  expect(filesHolding(own.folder.dataDir, text)).toEqual([]);
  expect(filesHolding(own.folder.dataDir, 'readable-label')).not.toEqual([]);
});

test('with a certificate, HTTP, agents and child agents all use TLS; with no file, the token admits any name', async () => {
  const tls = workspace({
    'agents/kid/manifest.json': '{"name": "kid", "entryPoint": "index.cjs"}',
    'agents/kid/index.cjs': "new (require('evercrew/swarm').Agent)({ manifestPath: 'manifest.json' }).connect();",
  });
  const subject = ['-subj', '/CN=test', '-addext', 'subjectAltName=IP:127.0.0.1'];
  const key = ['-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:prime256v1', '-nodes', '-keyout', 'key.pem'];
  execFileSync('openssl', ['req', '-x509', ...key, '-out', 'cert.pem', ...subject], { cwd: tls.dir, stdio: 'pipe' });
  const command = commandIn(tls, { ...env, NODE_EXTRA_CA_CERTS: 'cert.pem' });
  expectExplained(await command.run(['serve', '--port', '0', '--tls-cert', 'cert.pem']), /must be given together/);
  expectExplained(
    await command.run(['serve', '--port', '0', '--tls-cert', 'key.pem', '--tls-key', 'key.pem']),
    /Both must be PEM files/,
  );

  const serving = tls.node([CLI, 'serve', '--port', '0', '--tls-cert', 'cert.pem', '--tls-key', 'key.pem'], env);
  const [url] = await serving.printed(/https:\S+/);
  const ca = readFileSync(joinPath(tls.dir, 'cert.pem'));
  await expect(connect({ url }, '/swarm/agent', { token: 'server-token' })).rejects.toThrow(/self.signed/);
  await expect(connect({ url }, '/swarm/agent', { ca })).rejects.toThrow('401');
  const parent = new Agent({
    name: 'anyone',
    orchestratorUrl: url,
    security: { ca, authToken: 'server-token', signMessages: true },
  });
  onTestFinished(() => parent.disconnect());
  await parent.connect();
  const { id } = await parent.requestService('agent', { action: 'start', agentName: 'kid' });
  expect((await command.json('agents')).agents.map((agent) => agent.id)).toEqual(['anyone', id]);
  expectExplained(await commandIn(tls, env).run(['agents', '--url', url]), /self.signed.*NODE_EXTRA_CA_CERTS/);
});
