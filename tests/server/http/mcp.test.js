// Agents as MCP tools, through the official clients of both generations.
import { Client, StreamableHTTPClientTransport } from '@modelcontextprotocol/client';
import { StdioClientTransport } from '@modelcontextprotocol/client/stdio';
import { Client as OldClient } from '@modelcontextprotocol/sdk/client/index.js';
import { StreamableHTTPClientTransport as OldTransport } from '@modelcontextprotocol/sdk/client/streamableHttp.js';
import { ElicitRequestSchema } from '@modelcontextprotocol/sdk/types.js';
import { asks, calls, dispatches, finishes, stalls } from 'evercrew/testing';
import { describe, expect, onTestFinished, test } from 'vitest';
import { CLI, cleanEnv, until, workspace } from '../../support/processes.js';
import { asked, crash, headersOf, held, PROTOCOL_CREW } from '../../support/protocols.js';
import { sharedServer, startServer } from '../../support/server.js';
import { clientWith, signIn } from '../../support/users.js';

const server = await sharedServer(PROTOCOL_CREW);
const { stage } = server;
const ABOUT = { name: 'test', version: '1' };
const MODERN = { versionNegotiation: { mode: { pin: '2026-07-28' } } };

/** With `elicit`, the client has elicitation. */
async function connect(era, { user = 'ann', elicit, transport, url = server.url } = {}) {
  const capabilities = elicit ? { elicitation: {} } : {};
  const isOld = era === 'old';
  const client = isOld ? new OldClient(ABOUT, { capabilities }) : new Client(ABOUT, { capabilities, ...MODERN });
  if (elicit)
    client.setRequestHandler(isOld ? ElicitRequestSchema : 'elicitation/create', ({ params }) => elicit(params));
  const Transport = isOld ? OldTransport : StreamableHTTPClientTransport;
  await client.connect(
    transport ?? new Transport(new URL(`${url}/mcp`), { requestInit: { headers: headersOf(user) } }),
  );
  onTestFinished(() => client.close());
  const call = (name, args, options) => {
    const params = { name, arguments: args };
    return isOld ? client.callTool(params, undefined, options) : client.callTool(params, options);
  };
  return { client, call };
}

/** A message whose job asks a question, and finishes with the answer. */
function questioning() {
  const answer = stage.play(finishes('The blue one.'));
  return { message: stage.play(dispatches(stage.play(asks('Which?')).text), 'Started.').text, answer: answer.text };
}

describe.each(['old', 'modern'])('a client of the %s protocol', (era) => {
  test('each agent and pipeline is a tool, and a chat can be continued', async () => {
    const steps = [{ id: 'a', agent: 'desk', task: '{{input.task}}' }];
    await server.request('PUT', '/v1/pipelines/open', { access: 'users', description: 'For all.', steps });
    await server.request('PUT', '/v1/pipelines/small', { access: 'users', steps });
    await server.request('PUT', '/v1/pipelines/private', { steps });
    const { client, call } = await connect(era);
    const { tools } = await client.listTools();
    expect(tools.map(({ name }) => name)).toEqual([
      'desk',
      'limited',
      'small',
      'open',
      'pipeline_small',
      'evercrew_result',
      'evercrew_answer',
    ]);
    expect(tools[0]).toMatchObject({ description: 'Answers customers.', inputSchema: { required: ['message'] } });

    const first = await call('desk', { message: 'Hi' });
    expect(first).toMatchObject({
      isError: false,
      content: [{ text: 'Echo: Hi' }, {}],
      structuredContent: { status: 'completed' },
    });
    const play = stage.play(calls('save', { name: 'a.txt', data: 'Saved' }), 'Here.');
    const { content } = await call('desk', { message: play.text, chat: first.structuredContent.chat });
    expect(JSON.stringify(play.requests[0].messages)).toContain('Echo: Hi');
    expect(content).toMatchObject([
      { text: 'Here.' },
      { resource: { mimeType: 'text/plain', blob: btoa('Saved') } },
      {},
    ]);

    expect((await call('open', { input: { task: 'Go' } })).content).toEqual([{ type: 'text', text: 'Echo: Go' }]);
    await expect(call('private', {})).rejects.toThrow(/no tool "private"/);
    expect(await call('desk', { text: 'Hi' })).toMatchObject({
      isError: true,
      content: [{ text: expect.stringContaining('"message"') }],
    });
  });

  test('a question goes to the person by elicitation, and progress is reported', async () => {
    const { message, answer } = questioning();
    const [questions, progress] = [[], []];
    const elicit = ({ message }) => questions.push(message) && { action: 'accept', content: { answer } };
    const { call } = await connect(era, { elicit });
    const { structuredContent } = await call(
      'desk',
      { message },
      { onprogress: ({ message }) => progress.push(message) },
    );
    expect(structuredContent).toMatchObject({
      status: 'completed',
      result: expect.stringMatching(/^Started.*News: The blue one\.$/s),
    });
    expect(questions).toEqual(['Which?']);
    expect(progress[0]).toContain(structuredContent.chat);
  });

  test.each([undefined, () => ({ action: 'decline' })])(
    'otherwise a question comes back, with how to answer it (%#)',
    async (elicit) => {
      const { message, answer } = questioning();
      const { call } = await connect(era, { elicit });
      const { content, structuredContent } = await call('desk', { message });
      expect(structuredContent).toMatchObject({ status: 'waiting_for_input', questions: [{ text: 'Which?' }] });
      const args = JSON.parse(/call evercrew_answer with (.*)\./.exec(content.at(-1).text)[1]);
      expect((await call('evercrew_answer', { ...args, answer })).content[0].text).toMatch(/News: The blue one\.$/);
    },
  );

  test("a user is asked for their own approvals, and a pipeline's too, but not for the operator's", async () => {
    const questions = [];
    const elicit = ({ message }) => questions.push(message) && { action: 'accept', content: { approved: true } };
    const { call } = await connect(era, { elicit });
    const relay = ({ results }) => results[0];
    expect((await call('desk', { message: stage.play(calls('send'), relay).text })).content[0].text).toBe('Sent.');
    expect((await call('open', { input: { task: stage.play(calls('send'), relay).text } })).content[0].text).toBe(
      'Sent.',
    );

    const { chat, approvals } = (await call('desk', { message: stage.play(calls('refund'), relay).text }))
      .structuredContent;
    expect(questions).toEqual(Array(2).fill('The agent "desk" wants to call send with {}'));
    await server.post(`/v1/approvals/${approvals[0].id}`, { approved: true });
    expect((await call('evercrew_result', { chat })).content[0].text).toBe('Refunded.');
  });

  test('after kill -9 in mid-call, the caller comes back for the whole reply, and a stranger gets nothing', async () => {
    const chat = `crashed-${era}`;
    const play = stage.play(stalls('Half'), 'Half and the rest.');
    const first = await connect(era);
    first.call('desk', { message: play.text, chat }).catch(() => {});
    await asked(play);
    await crash(server);
    const { call } = await connect(era);
    expect((await call('evercrew_result', { chat })).structuredContent).toMatchObject({
      status: 'completed',
      result: 'Half and the rest.',
    });

    const stranger = await connect(era, { user: 'eve' });
    for (const [tool, args] of [
      ['evercrew_result', { chat }],
      ['desk', { chat, message: 'Hi' }],
    ])
      expect(await stranger.call(tool, args)).toMatchObject({
        isError: true,
        content: [{ text: `There is no chat "${chat}".` }],
      });
  });

  test('"evercrew mcp" does the same on standard input and output', async () => {
    const folder = workspace();
    const { message, answer } = questioning();
    const args = [CLI, 'mcp', PROTOCOL_CREW.module];
    const transport = new StdioClientTransport({
      command: process.execPath,
      args,
      cwd: folder.dir,
      env: cleanEnv(stage.env),
      stderr: 'pipe',
    });
    let printed = '';
    transport.stderr.on('data', (text) => (printed += text));
    const { client, call } = await connect(era, {
      transport,
      elicit: () => ({ action: 'accept', content: { answer } }),
    });
    expect((await call('desk', { message })).content[0].text).toMatch(/News: The blue one\.$/);
    expect((await call('desk', { message: stage.play(calls('shout'), 'Done.').text })).content[0].text).toBe('Done.');
    await until(() => printed.includes('A skill has printed this.'));
    await client.close();
  });
});

test('a call returns before a client would give up, and says how to come back', async () => {
  const impatient = await startServer({
    ...PROTOCOL_CREW,
    stage,
    env: { ...PROTOCOL_CREW.env, EVERCREW_MCP_WAIT_MS: '50' },
  });
  const { call } = await connect('modern', { url: impatient.url });
  const slow = held('Slow ', 'work.');
  const { content, structuredContent } = await call('desk', { message: stage.play(slow.reply).text });
  const { chat, status } = structuredContent;
  expect([status, content.at(-1).text]).toEqual([
    'running',
    expect.stringContaining(`evercrew_result with {"chat":"${chat}"}`),
  ]);
  slow.open();
  await until(async () => (await call('evercrew_result', { chat })).structuredContent.result === 'Slow work.');
});

test("nobody gets in without credentials, limits hold, and a stranger cannot answer another's elicitation", async () => {
  const refused = await clientWith(server, {}).request('POST', '/mcp', { jsonrpc: '2.0', id: 1, method: 'tools/list' });
  expect([refused.status, refused.headers.get('www-authenticate')]).toEqual([401, 'Bearer']);
  const { call } = await connect('modern', { user: 'hasty' });
  await call('limited', { message: 'Hi' });
  expect(await call('limited', { message: 'Hi' })).toMatchObject({
    isError: true,
    content: [{ text: expect.stringContaining('messagesPerMinute') }],
  });

  const job = await signIn(server, 'ann').post('/v1/jobs?wait=true', {
    agent: 'desk',
    task: stage.play(asks('Which?')).text,
  });
  const id = `question/${job.id}/${job.pendingQuestion.questionId}`;
  const response = { jsonrpc: '2.0', id, result: { action: 'accept', content: { answer: 'Mine' } } };
  expect(await signIn(server, 'eve').status('POST', '/mcp', response)).toBe(404);
  expect((await server.get(`/v1/jobs/${job.id}`)).status).toBe('waiting_for_input');
});
