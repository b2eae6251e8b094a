import { once } from 'node:events';
import { createApi } from 'evercrew';
import express from 'express';
import { expect, onTestFinished, test } from 'vitest';
import { eventStream } from '../../support/event-stream.js';
import { agentOn } from '../../support/library.js';

test("the API mounts in an application, behind a token or the application's own guard", async () => {
  const { agent } = await agentOn(({ prompt }) => `Echo: ${prompt}`);
  const app = express()
    .use(createApi({ agents: [agent], token: 'secret' }))
    .use('/crew', express.json(), (request, response, next) =>
      request.headers.cookie ? next() : response.status(418).json({}),
    )
    .use('/crew', createApi({ agents: [agent], auth: false }))
    .get(['/own', '/crew/own'], (_, response) => response.json({ own: true }));
  const server = app.listen(0, '127.0.0.1');
  onTestFinished(() => server.close().closeAllConnections());
  await once(server, 'listening');
  const url = `http://127.0.0.1:${server.address().port}`;
  const cookie = { cookie: 'yes', 'content-type': 'application/json' };
  const send = async (path, headers, body) => {
    const response = await fetch(url + path, { method: body ? 'POST' : 'GET', headers, body: JSON.stringify(body) });
    return [response.status, await response.json()];
  };

  expect(await send('/v1/agents')).toMatchObject([401, { error: { code: 'UNAUTHORIZED' } }]);
  expect(await send('/v1/chats', { authorization: 'Bearer secret' }, { agent: agent.id, id: 'c' })).toMatchObject([
    201,
    { id: 'c' },
  ]);
  expect(await send('/crew/v1/agents')).toEqual([418, {}]);
  expect(await send('/crew/v1/chats/c/messages?wait=true', cookie, { text: 'Hi' })).toMatchObject([
    200,
    { text: 'Echo: Hi' },
  ]);
  expect(await send('/crew/v1/nothing', cookie)).toMatchObject([404, { error: { code: 'NOT_FOUND' } }]);
  expect(await send('/crew/openapi.json', cookie)).toMatchObject([200, { servers: [{ url: '/crew' }] }]);
  for (const path of ['/own', '/crew/own']) expect(await send(path, cookie)).toEqual([200, { own: true }]);
  const stream = await eventStream(() => `${url}/crew/v1/chats/c/events`, cookie).connect();
  expect(await stream.next('end')).toMatchObject({ text: 'Echo: Hi' });
  expect(await agent.chat('c').messages()).toHaveLength(2);

  await agent.close();
  expect(await send('/crew/v1/agents', cookie)).toMatchObject([
    503,
    { error: { message: 'The agents have been closed.' } },
  ]);
});
