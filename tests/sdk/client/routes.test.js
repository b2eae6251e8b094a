import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { ApiError, createClient, EvercrewError, UnreachableError } from 'evercrew/client';
import { finishes } from 'evercrew/testing';
import { expect, onTestFinished, test } from 'vitest';
import { sparePort } from '../../support/ports.js';
import { until } from '../../support/processes.js';
import { sharedServer } from '../../support/server.js';
import { gate } from '../../support/stage.js';
import { credentialOf, OPERATOR_TOKEN, USER_CREW } from '../../support/users.js';

const server = await sharedServer(USER_CREW);
const { stage } = server;
const connect = (options) => createClient({ url: server.url, token: OPERATOR_TOKEN, ...options });
const as = (user) => connect({ token: credentialOf({ user }) });
const operator = connect();
const failureOf = (promise) => promise.then(expect.unreachable, (error) => error);

/** A client that notes its requests. */
function recording(options) {
  const requests = [];
  const noting = (url, init) => requests.push(`${init.method} ${url.slice(server.url.length)}`) && fetch(url, init);
  return { requests, client: connect({ fetch: noting, ...options }) };
}

test('every operation of the OpenAPI document has a method that calls its route', async () => {
  const OTHER_PROTOCOLS = /^\/v1\/(chat\/completions|models)|^(\/v1\/agents\/\{agent\})?\/(ui|mcp|a2a)(\/|$)/;
  const { paths } = await server.get('/openapi.json');
  const operations = Object.entries(paths)
    .filter(([path]) => !OTHER_PROTOCOLS.test(path))
    .flatMap(([path, methods]) => Object.entries(methods).map(([method, each]) => ({ path, method, ...each })));
  expect(operations.length).toBeGreaterThan(50);
  expect(operations.map(({ operationId }) => operationId).filter((name) => !operator[name])).toEqual([]);

  for (const { path, method, operationId } of operations) {
    // Without a token, nothing takes effect and no stream stays open.
    const { client, requests } = recording({ token: undefined });
    const given = operationId === 'uploadFile' ? { name: 'a', data: 'a' } : {};
    await client[operationId](...(path.includes('{') ? ['x', given] : [given])).catch(() => {});
    expect(requests.map((request) => request.split('?')[0])).toEqual([
      `${method.toUpperCase()} ${path.replace(/\{\w+\}/, 'x')}`,
    ]);
  }
});

test('a list gives one page when awaited, and every item when iterated', async () => {
  const client = as('pager');
  const ids = [];
  for (let count = 0; count < 5; count++) ids.push((await client.createChat({ agent: 'clerk' })).id);

  const { items, next } = await client.listChats({ limit: 2, agent: undefined });
  expect(items.map(({ id }) => id)).toEqual(ids.slice(0, 2));
  const rest = [];
  for await (const { id } of client.listChats({ limit: 2, after: next })) rest.push(id);
  expect(rest).toEqual(ids.slice(2));
});

test('a wait outlasts the time limit, and its repeats start nothing new', async () => {
  const { client, requests } = recording({ timeoutMs: 3000, token: credentialOf({ user: 'patient' }) });
  const hold = gate();
  const held = (reply) => stage.play(() => hold.opened.then(() => reply)).text;
  const chat = await client.createChat({ agent: 'clerk' });
  await operator.savePipeline('slow', {
    access: 'users',
    steps: [{ id: 'a', agent: 'clerk', task: held(finishes('Ran.')) }],
  });
  const wait = { wait: true };
  const outcomes = Promise.all([
    client.sendMessage(chat.id, { text: held('Said.') }, wait),
    client.startJob({ agent: 'clerk', task: held(finishes('Worked.')) }, wait),
    client.startTask('clerk', { taskData: held(finishes('Tasked.')) }, wait),
    client.startRun('slow', {}, wait),
  ]);
  await until(() => requests.filter((request) => request.endsWith('wait=true')).length >= 8);
  hold.open();

  expect(await outcomes).toMatchObject([
    { text: 'Said.' },
    { result: 'Worked.' },
    { status: 'completed' },
    { status: 'completed' },
  ]);
  expect((await client.listMessages(chat.id)).items).toHaveLength(2);
  expect((await client.listJobs()).items).toHaveLength(3);
});

test('a refusal has its code, status, limit and time to retry', async () => {
  const client = as('eager');
  const { id } = await client.createChat({ agent: 'fixed' });
  for (const text of ['a', 'b', 'c']) await client.sendMessage(id, { text }, { wait: true });

  const error = await failureOf(client.sendMessage(id, { text: 'd' }));
  expect([error instanceof ApiError, error instanceof EvercrewError]).toEqual([true, true]);
  expect(error).toMatchObject({ code: 'TOO_MANY', status: 429, limit: 'messagesPerMinute' });
  expect(error.retryAfterMs).toBeGreaterThanOrEqual(1000);
});

test("a stranger gets nothing of another user's", async () => {
  const [owner, stranger] = [as('owner'), as('stranger')];
  const { id } = await owner.createChat({ agent: 'clerk' });
  const file = await owner.uploadFile({ name: 'secret.txt', data: 'Secret.' });

  const attempts = (client) => [
    client.getChat(id),
    client.listMessages(id),
    client.followChat(id),
    client.exportChat(id),
    client.downloadFile(file.id),
    client.streamReply(id, 'Hi').next(),
  ];
  const statuses = async (client) => (await Promise.all(attempts(client).map(failureOf))).map(({ status }) => status);
  expect(await statuses(stranger)).toEqual(Array(6).fill(404));
  expect(await statuses(connect({ token: undefined }))).toEqual(Array(6).fill(401));
  expect(await stranger.listChats({})).toEqual({ items: [] });
  expect((await owner.listMessages(id)).items).toEqual([]);
});

test('files go up in any form, and come down whole', async () => {
  const bytes = randomBytes(700_000);
  for (const file of [
    new File([bytes], 'ä #1.bin'),
    { name: 'ä #1.bin', data: bytes },
    { name: 'ä #1.bin', data: Readable.from([bytes.subarray(0, 9), bytes.subarray(9)]) },
  ]) {
    const { id, ...info } = await operator.uploadFile(file);
    expect(info).toMatchObject({ name: 'ä #1.bin', size: bytes.length });
    expect(bytes.equals(await buffer(await operator.downloadFile(id)))).toBe(true);
  }
  const { id } = await operator.uploadFile({ name: 'a.csv', data: 'é,1' }, { user: 'ann' });
  const blob = await (await as('ann').downloadFile(id)).blob();
  expect([blob.type, await blob.text()]).toEqual(['text/csv', 'é,1']);
});

test('an export is JSON, and a bigint keeps its digits', async () => {
  const chat = await operator.createChat({ agent: 'clerk', context: { long: 1234567890123456789n, short: 7n } });
  expect(chat.context).toEqual({ long: '1234567890123456789', short: 7 });
  expect(await (await operator.exportChat(chat.id)).json()).toMatchObject({ chat: { id: chat.id } });
});

test('an id cannot lead to another route', async () => {
  const user = 'a/../b?c#d %41';
  const { id } = await as(user).createChat({ agent: 'clerk' });
  await operator.deleteUser(user);
  expect(await failureOf(operator.getChat(id))).toMatchObject({ code: 'NOT_FOUND' });

  const { client, requests } = recording();
  for (const id of ['', '.', '..', undefined])
    expect(await failureOf(client.getChat(id))).toMatchObject({ code: 'BAD_REQUEST' });
  expect(requests).toEqual([]);
});

test('a signal ends a wait with its reason, and the turn goes on', async () => {
  const hold = gate();
  const play = stage.play(() => hold.opened.then(() => 'Done.'));
  const { id } = await operator.createChat({ agent: 'clerk' });
  const stop = new AbortController();
  const message = { text: play.text, id: 'm' };
  const failure = failureOf(operator.sendMessage(id, message, { wait: true, signal: stop.signal }));
  await until(() => play.requests[0]);
  stop.abort('Enough.');
  expect(await failure).toBe('Enough.');

  hold.open();
  expect(await operator.sendMessage(id, message, { wait: true })).toMatchObject({ text: 'Done.' });
});

test('a server that is absent, silent or not evercrew is unreachable', async () => {
  const other = createServer(({ url }, response) => {
    if (url.startsWith('/page')) response.end('<html>');
    if (url.startsWith('/json')) response.end('{}');
    if (url.startsWith('/proxy')) response.writeHead(502).end('Bad gateway');
    if (url.startsWith('/moved')) response.writeHead(301, { location: '/json' }).end();
  });
  await once(other.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => other.close().closeAllConnections());
  const url = `http://127.0.0.1:${other.address().port}`;

  for (const [options, reason] of [
    [{ url: `http://127.0.0.1:${await sparePort()}` }, 'nothing is listening there'],
    [{ url: `${url}/page` }, "(HTTP 200) is not evercrew's"],
    [{ url: `${url}/json` }, "(HTTP 200) is not evercrew's"],
    [{ url: `${url}/proxy` }, "(HTTP 502) is not evercrew's"],
    [{ url: `${url}/moved` }, 'it redirects to /json'],
    [{ url: `${url}/silent`, timeoutMs: 100 }, 'it sent nothing for 0.1 s'],
  ]) {
    const error = await failureOf(createClient(options).listJobs());
    expect(error).toBeInstanceOf(UnreachableError);
    expect(error).toMatchObject({ code: 'UNAVAILABLE', message: expect.stringContaining(reason) });
  }
});
