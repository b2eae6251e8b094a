// Rewinding and forking chats.
import { asks, calls, dispatches, finishes, stalls } from 'evercrew/testing';
import { describe, expect, test } from 'vitest';
import { commandIn } from '../cli/helpers.js';
import { agentOn } from '../support/library.js';
import { until } from '../support/processes.js';
import { asked, crash, held, PROTOCOL_CREW } from '../support/protocols.js';
import { sharedServer } from '../support/server.js';
import { OPERATOR_TOKEN, signIn } from '../support/users.js';

const server = await sharedServer(PROTOCOL_CREW);
const { stage } = server;

async function start(fields) {
  const chat = await server.chat({ agent: 'desk', ...fields });
  return withHelpers(chat.id);
}

function withHelpers(id) {
  const path = `/v1/chats/${id}`;
  const chat = {
    id,
    path,
    send: (text, id, files) => server.post(`${path}/messages`, { text, id, files }),
    ask: (text, id, files) => server.post(`${path}/messages?wait=true`, { text, id, files }),
    texts: async () => (await server.get(`${path}/messages`)).messages.map(({ text }) => text),
    rewind: (messageId) => server.post(`${path}/rewind`, { messageId }),
    fork: async (body) => withHelpers((await server.post(`${path}/fork`, body)).id),
    jobs: async () => (await server.get(`/v1/jobs?chat=${id}`)).jobs,
    shows: (text) => until(async () => (await chat.texts()).includes(text)),
    /** All that the model is sent in the chat's next turn, in which it makes these calls. */
    async seen(...steps) {
      const play = stage.play(...steps, 'Seen.');
      expect(await chat.ask(play.text)).toMatchObject({ status: 'completed' });
      return JSON.stringify(play.requests.at(-1).messages);
    },
  };
  return chat;
}

const plans = (tasksList) => calls('_sre_Plan_Tasks', { tasksList });

describe('rewind', () => {
  test('drops a message and all after it, for people and for the model, and frees its id', async () => {
    const chat = await start();
    const file = await server.post('/v1/files?name=dropped.txt', 'A dropped file.');
    await chat.ask('Kept', 'a');
    await chat.ask(stage.play(calls('save', { name: 'dropped.md', data: 'x' }), 'Dropped reply').text, 'b', [file.id]);
    await chat.ask('Dropped too', 'c');
    const before = await server.get(chat.path);
    expect(await chat.rewind('b')).toMatchObject({ status: 'idle', usage: before.usage });

    expect(await chat.texts()).toEqual(['Kept', 'Echo: Kept']);
    expect((await server.get(`${chat.path}/turns`)).turns).toHaveLength(1);
    expect((await server.get(`${chat.path}/export`)).turns).toHaveLength(1);
    expect((await server.request('POST', `${chat.path}/rewind`, { messageId: 'b' })).status).toBe(404);
    const stream = await server.follow(`${chat.path}/events?after=${before.lastEventId}`);
    expect((await stream.next('rewind')).turnIds).toHaveLength(2);
    await until(async () => (await server.request('GET', `/v1/files/${file.id}/info`)).status === 404);

    await crash(server);
    expect((await chat.ask('Another', 'b')).text).toBe('Echo: Another');
    expect(await chat.seen()).not.toMatch(/dropped/i);
  });

  test("a reply's id drops the reply and keeps its message", async () => {
    const chat = await start();
    const { turnId } = await chat.ask(stage.play(calls('_sre_Worker_List'), 'Dropped.').text);
    await chat.rewind(`${turnId}/reply`);
    expect(await chat.texts()).toHaveLength(1);
    expect(await chat.seen()).not.toMatch(/Dropped|tool_call_id/);
  });

  test('stops a running turn and withdraws waiting messages, whose senders get an end', async () => {
    const chat = await start();
    const running = stage.play(stalls('Dropped'));
    const first = chat.ask(running.text, 'a');
    await asked(running);
    const second = chat.ask('Dropped while waiting', 'b');
    await until(async () => (await server.get(chat.path)).waitingMessages === 1);
    await chat.rewind('a');
    expect((await Promise.all([first, second])).map(({ status }) => status)).toEqual(['stopped', 'stopped']);
    await until(() => running.requests[0].isClosed);
    expect(await chat.seen()).not.toMatch(/Dropped/);
  });

  test('a turn before the cut goes on', async () => {
    const chat = await start();
    const slow = held('Still ', 'here.');
    const first = chat.ask(stage.play(slow.reply).text);
    await until(async () => (await server.get(chat.path)).turnId);
    await chat.send('Dropped', 'b');
    await chat.rewind('b');
    slow.open();
    expect(await first).toMatchObject({ status: 'completed', text: 'Still here.' });
    expect(await chat.seen()).not.toMatch(/Dropped/);
  });

  test('takes the jobs, plan, schedules and facts of dropped turns with it, and keeps the record of approvals', async () => {
    const chat = await start({ user: 'ann' });
    await chat.ask(
      stage.play(plans({ a: 'Kept task' }), calls('_sre_Memory_Remember', { text: 'Kept fact.' }), 'Ok.').text,
    );
    const [slow, quick] = [stage.play(stalls()), stage.play(finishes('dropped result'))];
    const dropped = stage.play(
      plans({ b: 'dropped task' }),
      calls('_sre_Memory_Remember', { text: 'A dropped fact.' }),
      calls('_sre_Memory_Remember', { text: 'Kept fact.' }),
      calls('_sre_Schedule_Create', { task: 'dropped reminder', in: '2d' }),
      dispatches(slow.text, quick.text),
      calls('send'),
      calls('refund'),
    );
    await chat.send(dropped.text, 'b');
    const approvalOf = (skill) =>
      until(async () => (await server.get(chat.path)).pendingApprovals.find(({ name }) => name === skill));
    await server.post(`/v1/approvals/${(await approvalOf('send')).id}`, { approved: true });
    await approvalOf('refund');
    // Its report now waits for the turn to end.
    await until(async () => (await chat.jobs())[1].status === 'completed');

    expect(Object.keys((await chat.rewind('b')).plan)).toEqual(['a']);
    const jobs = await chat.jobs();
    expect(jobs.map(({ status }) => status)).toEqual(['cancelled', 'completed']);
    const { approvals } = await server.get(`/v1/approvals?chat=${chat.id}&status=all`);
    expect(approvals.map(({ name, status }) => `${name} ${status}`)).toEqual(['send approved', 'refund withdrawn']);
    const seen = await chat.seen(
      calls('_sre_Worker_List'),
      calls('_sre_Worker_Results', { jobId: jobs[1].id }),
      calls('_sre_Schedule_List'),
    );
    expect(seen).toMatch(/Kept fact/);
    expect(seen).not.toMatch(/dropped|Sent\./);
    expect(seen).not.toContain(jobs[0].id);
    expect(await chat.texts()).toHaveLength(4);
  });

  test('forgets what a dropped job remembered', async () => {
    const chat = await start({ user: 'eve' });
    const job = stage.play(calls('_sre_Memory_Remember', { text: 'A dropped fact.' }), finishes('Done'));
    await chat.ask(stage.play(dispatches(job.text), 'Started.').text, 'a');
    await chat.shows('News: Done');
    expect((await server.get('/v1/memories?user=eve')).memories).toHaveLength(1);
    await chat.rewind('a');
    expect((await server.get('/v1/memories?user=eve')).memories).toEqual([]);
  });

  test('leaves a kept task completed, although an earlier job for it was cancelled', async () => {
    const chat = await start();
    const works = (reply) => calls('_sre_Worker_Dispatch', { task: stage.play(reply).text, taskId: 'a' });
    await chat.ask(stage.play(plans({ a: 'Kept task' }), works(stalls()), 'Started.').text);
    await server.post(`/v1/jobs/${(await chat.jobs())[0].id}/cancel`, {});
    await chat.ask(stage.play(works(finishes('Done')), 'Again.').text);
    await chat.shows('News: Done');
    await chat.ask('Dropped', 'b');
    expect((await chat.rewind('b')).plan.a.status).toBe('completed');
  });

  test('a job from before the cut is reported on again, if its report was dropped', async () => {
    const chat = await start();
    const slow = held('<worker_question>Which', '?</worker_question>');
    await chat.ask(stage.play(dispatches(stage.play(slow.reply).text), 'Started.').text);
    await chat.ask('Dropped', 'b');
    slow.open();
    await chat.shows('News: Which?');
    await chat.rewind('b');
    await chat.shows('News: Which?');
    expect((await chat.texts()).slice(1)).toEqual(['Started.', 'News: Which?']);
  });

  test('a summary is kept only if it covers nothing dropped, and then without the later plan', async () => {
    const chat = await start({ agent: 'small' });
    const summaries = () => stage.summaries.requests.length;
    const before = summaries();
    await chat.ask(`Early ${'word '.repeat(900)}`, 'first');
    await chat.ask(stage.play(plans({ x: 'dropped task' }), 'Ok.').text, 'planned');
    let count = 0;
    while (summaries() === before) await chat.ask(`${'more '.repeat(300)}`, `m${count++}`);
    expect(await chat.seen()).toMatch(/Summary \d+.*dropped task/);

    const fork = await chat.fork({ messageId: 'planned' });
    expect(await fork.seen()).not.toMatch(/dropped task|more more/);
    await chat.rewind('planned');
    expect(await chat.seen()).not.toMatch(/dropped task|more more/);
    await chat.rewind('first');
    expect(await chat.seen()).not.toMatch(/Summary \d|Early/);
  });
});

describe('fork', () => {
  test('copies what came before a message, with its calls, files, plan and owner, and then goes its own way', async () => {
    const chat = await start({ user: 'bob', context: { plan: 'pro' } });
    const file = await server.post('/v1/files?name=notes.txt', 'From the file.');
    const job = stage.play(asks('Which?'));
    await chat.ask(stage.play(plans({ a: 'First task' }), dispatches(job.text), 'Planned.').text, 'a', [file.id]);
    await chat.shows('News: Which?');
    await chat.ask(stage.play(plans({ b: 'Second task' }), 'More.').text, 'b');
    await chat.ask('Later', 'c');

    const fork = await chat.fork({ id: 'forked', messageId: 'c' });
    expect((await chat.fork({ id: 'forked', messageId: 'c' })).id).toBe('forked');
    expect((await server.request('POST', `${chat.path}/fork`, { id: 'forked' })).status).toBe(409);
    expect(await fork.texts()).toEqual((await chat.texts()).slice(0, -2));
    expect(await server.get(fork.path)).toMatchObject({
      user: 'bob',
      context: { plan: 'pro' },
      usage: { inputTokens: 0 },
    });
    expect(await fork.jobs()).toEqual([]);
    expect((await server.get(`${fork.path}/turns`)).turns).toHaveLength(3);

    await server.request('DELETE', chat.path);
    const seen = await fork.seen();
    expect(seen).toMatch(/From the file.*First task.*Which\?.*Second task/);
    expect(seen).not.toMatch(/Later/);
    expect(Object.keys((await fork.rewind('b')).plan)).toEqual(['a']);
  });

  test("rewinding a fork leaves the first chat's schedules and facts alone", async () => {
    const chat = await start({ user: 'fay' });
    const remembers = calls('_sre_Memory_Remember', { text: 'A fact.' });
    await chat.ask(stage.play(remembers, calls('_sre_Schedule_Create', { task: 'Remind', in: '2d' }), 'Ok.').text, 'a');
    await (await chat.fork({})).rewind('a');
    expect((await server.get(`/v1/schedules?chat=${chat.id}`)).schedules).toHaveLength(1);
    expect((await server.get('/v1/memories?user=fay')).memories).toHaveLength(1);
  });

  test('leaves out a turn that is still running, and is refused to a stranger', async () => {
    const chat = await start({ user: 'cy' });
    await chat.ask('Done');
    const running = stage.play(stalls('Half'));
    await chat.send(running.text);
    await asked(running);
    expect(await (await chat.fork({})).texts()).toEqual(['Done', 'Echo: Done']);
    expect(await signIn(server, 'dee').status('POST', `${chat.path}/fork`, {})).toBe(404);
    await server.post(`${chat.path}/stop`, {});
  });
});

test('the command rewinds and forks', async () => {
  const cli = commandIn(server.folder, { EVERCREW_URL: server.url, EVERCREW_TOKEN: OPERATOR_TOKEN });
  const chat = await start();
  await chat.ask('One', 'one');
  await chat.ask('Two', 'two');
  expect(await cli.ok('chats', 'show', chat.id)).toMatch(/Two\nId +two\n/);
  const fork = withHelpers((await cli.ok('chats', 'fork', chat.id, '--before', 'two')).trim());
  await cli.ok('chats', 'rewind', chat.id, 'one');
  expect([await fork.texts(), await chat.texts()]).toEqual([['One', 'Echo: One'], []]);
});

test.each([undefined, 'kept'])('the library rewinds and forks a chat with the id %s', async (id) => {
  const { agent, model } = await agentOn(({ prompt }) => prompt.toUpperCase());
  const chat = agent.chat({ id });
  for (const text of ['one', 'two']) await chat.prompt(text);
  const fork = await chat.fork();
  await chat.rewind((await chat.messages())[2].id);
  const conversation = () =>
    model.requests.at(-1).messages.flatMap(({ role, content }) => (role === 'system' ? [] : content));

  expect(await chat.prompt('three')).toBe('THREE');
  expect(conversation()).toEqual(['one', 'ONE', 'three']);
  expect(await fork.prompt('four')).toBe('FOUR');
  expect(conversation()).toEqual(['one', 'ONE', 'two', 'TWO', 'four']);
  expect(fork.persist).toBe(chat.persist);
});
