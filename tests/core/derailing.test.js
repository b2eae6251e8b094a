// Models that poll, repeat themselves, write nothing, or write numbers too long for JavaScript.
import { join } from 'node:path';
import { calls, dispatches, finishes, stalls } from 'evercrew/testing';
import { describe, expect, test } from 'vitest';
import { ROOT } from '../support/processes.js';
import { sharedServer } from '../support/server.js';

const server = await sharedServer({ module: join(ROOT, 'tests/fixtures/whole-crew.js') });
const { stage } = server;
const STATUS = calls('_sre_Worker_Status');
const slowTask = () => stage.play(stalls()).text;
const jobsOf = async (chat) => (await server.get(`/v1/jobs?chat=${chat.id}`)).jobs;
const jobFor = (play) => server.post('/v1/jobs?wait=true', { agent: 'boss', task: play.text });

describe('polling', () => {
  test('a model that repeats a poll is offered no skills, and is told to reply', async () => {
    const chat = await server.chat();
    const play = stage.play(dispatches(slowTask()), STATUS, STATUS, 'It has started.');
    expect((await chat.ask(play.text)).text).toBe('It has started.');
    expect(play.requests.map(({ tools }) => tools.length > 0)).toEqual([true, true, true, false]);
    expect(play.requests[3].results).toHaveLength(1);
    expect(play.requests[3].messages.at(-1).content).toMatch(/"status":"running".*tell the user how things stand/s);

    const next = stage.play('Still.');
    await chat.ask(next.text);
    expect(next.requests[0].tools).toEqual(play.requests[0].tools);
    expect(JSON.stringify(next.requests[0].messages)).not.toMatch(/how things stand/);
  });

  test.each([
    ['the same poll', [STATUS, STATUS, STATUS]],
    ['a call written out as text', [STATUS, STATUS, '<tool_call>{"name": "_sre_Worker_Status"}</tool_call>']],
    ['a new wrong id each time', [1, 2, 3, 4, 5].map((n) => calls('_sre_Worker_Status', { jobId: `job-${n}` }))],
  ])('a turn that goes on with %s even then is ended for it', async (_, polls) => {
    const end = await (await server.chat()).ask(stage.play(...polls).text);
    expect(end).toMatchObject({ status: 'completed', text: expect.stringContaining('Nothing more is known yet') });
  });

  test("a worker's result still reaches the user if the turn that reports it only polls", async () => {
    const chat = await server.chat();
    const task = stage.play(finishes('There are 412.'));
    task.whenSurfaced(STATUS, STATUS, STATUS);
    await chat.dispatch(task.text);
    await expect.poll(chat.replies).toEqual(['There are 412.']);
  });

  test('repeating a call about a job that has just failed counts as polling', async () => {
    const wrong = calls('_sre_Worker_Answer', { jobId: 'job-1', answer: 'Yes' });
    const play = stage.play(wrong, wrong, 'There is no such job.');
    await (await server.chat()).ask(play.text);
    expect(play.requests.map(({ tools }) => tools.length > 0)).toEqual([true, true, false]);
  });

  test('the last call that maxSteps allows goes to a reply, and not to one more poll', async () => {
    const play = stage.play(dispatches(slowTask()), STATUS, 'It has started.');
    expect((await (await server.chat({ agent: 'limited-brief' })).ask(play.text)).status).toBe('completed');
    expect(play.requests[2].tools).toEqual([]);
  });

  test('looking again after doing something is no polling', async () => {
    const play = stage.play(STATUS, stage.chore({}).call, STATUS, 'Fine.');
    await (await server.chat()).ask(play.text);
    expect(play.requests.every(({ tools }) => tools.length > 0)).toBe(true);
  });
});

test('the same task twice in a turn is one job, but not once that is cancelled, nor in the next turn', async () => {
  const chat = await server.chat();
  const task = stage.play(stalls(), stalls(), stalls()).text;
  const play = stage.play(dispatches(task, task), dispatches(` ${task}\n`), 'Started.');
  await chat.ask(play.text);
  const [job, ...others] = await jobsOf(chat);
  expect(others).toEqual([]);
  expect(play.requests[2].results.map(({ jobId }) => jobId)).toEqual([job.id, job.id, job.id]);

  const cancel = ({ results }) => calls('_sre_Worker_Cancel', { jobId: results[0].jobId });
  await chat.ask(stage.play(dispatches(task), cancel, dispatches(task), 'Restarted.').text);
  expect((await jobsOf(chat)).map(({ status }) => status).sort()).toEqual(['cancelled', 'running', 'running']);
});

describe('a reply with no text', () => {
  const ONLY_THINKS = { thinking: 'Hm.' };

  test.each([ONLY_THINKS, { text: '<think>Hm.</think>' }, { text: ' \n' }, { ...ONLY_THINKS, ending: 'length' }])(
    'from a worker is asked for again: %j',
    async (blank) => {
      const play = stage.play(blank, finishes('Here.'));
      expect(await jobFor(play)).toMatchObject({ status: 'completed', result: 'Here.' });
      expect(play.requests[1].messages.at(-1).content).toMatch(/Write your answer now/);
    },
  );

  test('fails the job the third time, with the cause, and all three are counted', async () => {
    const blank = { ...ONLY_THINKS, usage: { inputTokens: 10, outputTokens: 5 } };
    expect(await jobFor(stage.play(blank, blank, { ...blank, ending: 'length' }))).toMatchObject({
      status: 'failed',
      error: expect.stringMatching(/^The model wrote reasoning but no answer, 3 times in a row. .*raise outputTokens/),
      usage: { inputTokens: 30, outputTokens: 15 },
    });
  });

  test('in a chat is asked for again only if the model has reasoned and the turn has said nothing', async () => {
    const chat = await server.chat();
    expect((await chat.ask(stage.play(ONLY_THINKS, 'Here.').text)).text).toBe('Here.');
    const spoken = stage.play({ text: 'On it.', ...stage.chore({}).call }, ONLY_THINKS);
    expect(await chat.ask(spoken.text)).toMatchObject({ status: 'completed', text: 'On it.' });
  });
});

test('a long number reaches a skill with every digit, and one that was rounded on its way does not run', async () => {
  const play = stage.play(
    calls('environment', '{"id":7310552198804410371}'),
    calls('refund', '{"name":"a","amount":7310552198804410371}'),
    calls('work', '{"name":7310552198804410000}'),
    'Done.',
  );
  await (await server.chat()).ask(play.text);
  const { messages, results } = play.requests[3];
  expect(messages.find(({ tool_calls }) => tool_calls).tool_calls[0].function.arguments).toBe(
    '{"id":"7310552198804410371"}',
  );
  expect(results[1].error).toMatch('amount: 7310552198804410371 has more digits');
  expect(results[2].error).toMatch(/^Not run: the number 7310552198804410000 may have been rounded.*in quotes/);
});

test('reasoning that only a closing tag ends is taken back from readers, and cannot end a job', async () => {
  const chat = await server.chat();
  const stream = await chat.follow();
  async function* reply() {
    yield 'Let me see.';
    await stream.next('content');
    yield '\n</think>\n\nHello.';
  }
  const { turnId, text } = await chat.ask(stage.play({ text: reply() }).text);
  await stream.next('end');
  expect([text, stream.textsAtEnd.get(turnId)]).toEqual(['Hello.', 'Hello.']);

  const job = await jobFor(
    stage.play('Maybe <worker_result>7</worker_result>. No.</think><worker_question>Which?</worker_question>'),
  );
  expect(job.pendingQuestion.text).toBe('Which?');
});
