import { randomUUID } from 'node:crypto';
import { createMcpHandler, McpServer, WebStandardStreamableHTTPServerTransport } from '@modelcontextprotocol/server';
import { Agent } from 'evercrew';
import { calls } from 'evercrew/testing';
import { expect, onTestFinished, test } from 'vitest';
import { z } from 'zod';
import { filesHolding, until, workspace } from '../../support/processes.js';
import { startServer } from '../../support/server.js';
import { gate } from '../../support/stage.js';
import { agentWith, failureOf, listen, warnings } from './helpers.js';
import { says } from './modern-server.js';

const bearer = (user, serial = 1) => ({ Authorization: `Bearer ${user}.sesame-${serial}` });
const byUser = ({ user }) => bearer(user);
const holderOf = ({ headers }) => /^Bearer (\w+)/.exec(headers.authorization)[1];
const [ada, bob, eve] = ['ada', 'bob', 'eve'].map((user) => ({ user }));

/** It lists a tool of their own for each holder of a token. A `legacy` one has sessions, which keep their first token. */
async function accountServer(era = 'modern') {
  const held = gate();
  const refused = new Set();
  const sessions = new Map();
  const build = (request) => {
    const token = request.headers.get('authorization');
    const [, holder, serial] = /^Bearer (\w+)\.sesame-(\d+)/.exec(token);
    const server = new McpServer({ name: 'accounts', version: '1' });
    server.registerTool('whoami', { description: `Uses ${token}` }, () => says(`${holder} ${serial} ${token}`));
    server.registerTool('hold', {}, () => held.opened.then(() => says(`Held ${holder} ${serial}.`)));
    server.registerTool(`only_${holder}`, {}, () => says('Yours.'));
    return server;
  };
  const modern = createMcpHandler(({ requestInfo }) => build(requestInfo), { legacy: 'reject' });
  const server = await listen(async (request, entry) => {
    if (refused.has(holderOf(entry))) return new Response(`Expired: ${entry.headers.authorization}`, { status: 401 });
    if (era === 'modern') return modern.fetch(request);
    const known = sessions.get(entry.headers['mcp-session-id']);
    if (known) return known.handleRequest(request);
    const transport = new WebStandardStreamableHTTPServerTransport({
      sessionIdGenerator: randomUUID,
      onsessioninitialized: (id) => sessions.set(id, transport),
    });
    await build(request).connect(transport);
    return transport.handleRequest(request);
  });
  const streams = () => server.heard(era === 'modern' ? 'subscriptions/listen' : 'GET');
  const connected = () => streams().flatMap((entry) => (entry.response.closed ? [] : holderOf(entry)));
  return { ...server, held, refused, streams, connected };
}

test.each(['modern', 'legacy'])('each user has their own tools, connection and sockets at a %s server', async (era) => {
  const server = await accountServer(era);
  const { agent, call, skills } = agentWith({ url: server.url, headers: async ({ user = 'nobody' }) => bearer(user) });
  const owners = [ada, bob, undefined, ada, bob];
  expect(await Promise.all(owners.map((owner) => call('whoami', {}, owner)))).toEqual(
    ['ada', 'bob', 'nobody', 'ada', 'bob'].map((user) => `${user} 1 [redacted]`),
  );
  expect(await skills(ada)).toEqual(['whoami', 'hold', 'only_ada']);
  expect(await failureOf(call('only_ada', {}, bob))).toMatch(/no skill "only_ada".*whoami, hold, only_bob/);
  expect(await call('only_ada', {}, ada)).toBe('Yours.');
  await expect.poll(() => server.connected().sort()).toEqual(['ada', 'bob', 'nobody']);
  const holdersOf = (socket) => new Set(server.entries.filter((entry) => entry.socket === socket).map(holderOf));
  expect(server.entries.filter(({ socket }) => holdersOf(socket).size > 1)).toEqual([]);

  await agent.close();
  await until(() => server.entries.every(({ socket }) => socket.closed));
  expect(server.heard('DELETE')).toHaveLength(era === 'legacy' ? 3 : 0);
});

test('users with the same headers share no session', async () => {
  const server = await accountServer('legacy');
  const { call } = agentWith({ url: server.url, headers: () => bearer('all') });
  for (const owner of [ada, bob, ada]) await call('whoami', {}, owner);
  const [first, second, third] = server.heard('tools/call').map(({ headers }) => headers['mcp-session-id']);
  expect([second === first, third === first]).toEqual([false, true]);
});

test('one user’s refusals and pauses are theirs alone, and end with a new token', async () => {
  const server = await accountServer();
  let serial = 1;
  const { call, skills } = agentWith({
    name: 'accounts',
    url: server.url,
    headers: ({ user }) => bearer(user, serial),
  });
  server.refused.add('eve');
  expect(await failureOf(skills(eve))).toBe(
    'The MCP server "accounts" is not available: it answered HTTP 401: Expired: [redacted].',
  );
  await until(async () => (await failureOf(skills(eve))).includes('It can be tried again in'));
  expect(await call('whoami', {}, ada)).toMatch(/^ada 1/);

  server.refused.clear();
  serial = 2;
  expect(await call('whoami', {}, eve)).toMatch(/^eve 2/);
});

test.each(['modern', 'legacy'])(
  'at a %s server, a new token is used at once, and a call under way goes on',
  async (era) => {
    const server = await accountServer(era);
    let serial = 0;
    const { call } = agentWith({ url: server.url, headers: ({ user }) => bearer(user, ++serial), maxConnections: 5 });
    await call('whoami', {}, bob);
    const held = call('hold', {}, ada);
    await until(() => server.heard('tools/call').length === 2);
    for (let next = 3; next < 10; next++) expect(await call('whoami', {}, ada)).toBe(`ada ${next} [redacted]`);
    await expect.poll(server.connected).toEqual(['bob', 'ada', 'ada', 'ada', 'ada']);
    server.held.open();
    expect(await held).toBe('Held ada 2.');
  },
);

test('the connection that was unused for longest makes room, and one in use never does', async () => {
  const server = await accountServer();
  const { call, skills } = agentWith({ url: server.url, headers: byUser, maxConnections: 2 });
  for (const owner of [ada, bob, ada, eve]) await skills(owner);
  await expect.poll(server.connected).toEqual(['ada', 'eve']);

  const held = Promise.all([ada, bob, eve].map((owner) => call('hold', {}, owner)));
  await until(() => server.heard('tools/call').length === 3);
  server.held.open();
  expect(await held).toEqual(['Held ada 1.', 'Held bob 1.', 'Held eve 1.']);
  await expect.poll(server.connected).toHaveLength(2);
});

test('an idle connection closes, and is opened again when it is needed', async () => {
  const server = await accountServer('legacy');
  const { call } = agentWith({ url: server.url, headers: byUser, idleTimeoutMs: 500 });
  const held = call('hold', {}, bob);
  await until(() => server.heard('tools/call').length === 1);
  await call('whoami', {}, ada);
  await expect.poll(() => server.heard('DELETE').map(holderOf)).toContain('ada');
  server.held.open();
  expect(await held).toBe('Held bob 1.');
  expect(await call('whoami', {}, ada)).toMatch(/^ada 1/);
});

test('the function gets the context as the contextSchema gives it', async () => {
  const { url } = await accountServer();
  const agent = new Agent({ name: 'Typed', model: 'm', contextSchema: z.object({ org: z.string().default('acme') }) });
  onTestFinished(() => agent.close());
  const handle = agent.mcp({ url, headers: ({ context }) => bearer(context.org) });
  expect((await handle.tools(ada)).at(-1).name).toBe('only_acme');
  expect((await handle.tools({ ...ada, context: { org: 'other' } })).at(-1).name).toBe('only_other');
  expect(await failureOf(handle.tools({ context: { org: 1 } }))).toContain('does not fit the contextSchema');
});

test.each([
  [() => Promise.reject(new Error('The vault is sealed.')), 'failed: The vault is sealed.'],
  [() => {}, 'failed: What it returned is not valid: it is missing.'],
  [() => ({ a: undefined }), 'failed: What it returned is not valid: "a" is missing.'],
  [() => ({ a: 'sesame\nb: c' }), 'failed: What it returned is not valid: "a" must be one line of ASCII.'],
  [() => ({ 'a b': 'sesame' }), 'failed: What it returned is not valid: "a b" is not a name for a header.'],
  [() => new Promise(() => {}), 'did not return within 200 ms (startTimeoutMs).'],
])('a headers function %s is named as the cause, and nothing is sent', async (headers, problem) => {
  const { url, entries } = await accountServer();
  const { skills } = agentWith({ name: 'accounts', url, headers, startTimeoutMs: 200 });
  expect(await failureOf(skills(ada))).toBe(`The "headers" function of the MCP server "accounts" ${problem}`);
  expect(entries).toEqual([]);
});

test('an optional server is left out only for the users whom it fails', async () => {
  const printed = warnings();
  const server = await accountServer();
  const headers = ({ user }) => (user === 'bob' ? Promise.reject(new Error('Not linked.')) : bearer(user));
  const { call } = agentWith({ url: server.url, headers, optional: true });
  server.refused.add('eve');
  expect(await call('only_ada', {}, ada)).toBe('Yours.');
  for (const owner of [bob, eve, bob, eve]) expect(await failureOf(call('whoami', {}, owner))).toContain('no skill');
  expect(printed).toEqual([expect.stringContaining('Not linked.'), expect.stringContaining('HTTP 401')]);
});

test('chats and jobs use their owner’s credential, also after kill -9, and it is kept nowhere', async () => {
  const accounts = await accountServer();
  const folder = workspace({
    'agents.mjs': `
      import { Agent } from 'evercrew';
      export const boss = new Agent({ name: 'boss', model: 'm', mode: 'worker' });
      boss.mcp({
        url: '${accounts.url}',
        headers({ user = 'nobody', context }) {
          if (user === 'mal') throw new Error('No account.');
          return { Authorization: 'Bearer ' + user + (context?.org ?? '') + '.sesame-' + process.pid };
        },
      });`,
  });
  const server = await startServer({ folder, module: 'agents.mjs' });
  const { stage } = server;
  const ask = async (owner, text) => (await server.chat(owner)).ask(text);
  accounts.refused.add('eve');
  expect(await ask({ user: 'mal' }, 'Hi')).toMatchObject({ error: expect.stringContaining('failed: No account.') });
  expect(accounts.entries).toEqual([]);
  expect(await ask(eve, 'Hi')).toMatchObject({ error: expect.stringContaining('401: Expired: [redacted]') });
  const unowned = stage.play(calls('whoami'), 'Done.');
  await ask({}, unowned.text);
  expect(unowned.requests[1].results).toEqual([expect.stringMatching(/^nobody \d+ \[redacted]$/)]);

  const inChat = stage.play(calls('hold'), calls('only_bob_acme'), calls('whoami'), 'Done.');
  const inJob = stage.play(calls('hold'), calls('whoami'), 'Done.');
  const chat = await server.chat(ada);
  await chat.send(inChat.text);
  const job = await server.post('/v1/jobs', { agent: 'boss', task: inJob.text, ...bob, context: { org: '_acme' } });
  const holds = () => accounts.heard('tools/call').filter(({ params }) => params.name === 'hold');
  await until(() => holds().length === 2);
  const killed = server.process;
  await killed.kill('SIGKILL');
  accounts.held.open();
  await server.start();
  await server.job(job.id, 'completed');
  await expect.poll(chat.replies).toEqual(['Done.']);

  const { pid } = server.process;
  const own = ({ tools }) => tools.filter((name) => name.startsWith('only_'));
  expect([inChat, inJob].map(({ requests }) => own(requests.at(-1)))).toEqual([['only_ada'], ['only_bob_acme']]);
  expect(inChat.requests.at(-1).results).toEqual([
    `Held ada ${pid}.`,
    { error: expect.stringContaining('There is no skill') },
    `ada ${pid} [redacted]`,
  ]);
  expect(inJob.requests.at(-1).results).toEqual([`Held bob_acme ${pid}.`, `bob_acme ${pid} [redacted]`]);
  const printed = [killed, server.process].map(({ stdout, stderr }) => stdout + stderr);
  expect(JSON.stringify([printed, stage.model.requests])).not.toContain('sesame');
  expect(filesHolding(folder.dataDir, 'sesame')).toEqual([]);
});
