import { join } from 'node:path';
import { asks, calls, fails, finishes, stalls } from 'evercrew/testing';
import { describe, expect, test } from 'vitest';
import { ROOT, until } from '../support/processes.js';
import { sharedServer } from '../support/server.js';
import { gate, hangs } from '../support/stage.js';

const server = await sharedServer({ module: join(ROOT, 'tests/fixtures/limited-crew.js') });
const { stage } = server;

const chatWith = (name) => server.chat({ agent: `limited-${name}` });
const jobFor = (name, { text }) => server.post('/v1/jobs?wait=true', { agent: `limited-${name}`, task: text });
const tokensOf = ({ body }) => JSON.stringify(body).length / 4;
const filler = (label, chars) => `${label} `.padEnd(chars, 'lorem ipsum ');
const tooLong = fails(400, 'The context is too long.', { code: 'context_length_exceeded' });
const refIn = (text) => /ref "([\w-]+)"/.exec(text)[1];

/** The requests for a summary that the work causes. */
async function summariesDuring(work) {
  const before = stage.summaries.requests.length;
  await work();
  return stage.summaries.requests.slice(before);
}

describe('compaction', () => {
  test('the model gets a summary, with open jobs and questions, and people the whole transcript', async () => {
    const chat = await chatWith('small');
    const asking = await server.post('/v1/jobs?wait=true', {
      chat: chat.id,
      task: stage.play(asks('Which city?')).text,
    });
    await chat.idle();
    const plays = Array.from({ length: 20 }, (_, n) => stage.play(filler(`Reply ${n}.`, 3000)));
    const summaries = await summariesDuring(async () => {
      for (const { text } of plays) await chat.ask(text);
    });

    const requests = plays.flatMap((play) => play.requests);
    expect(Math.max(...[...requests, ...summaries].map(tokensOf))).toBeLessThan(8000);
    expect(summaries.length).toBeGreaterThan(1);
    expect(summaries[1].prompt).toMatch(/<earlier_summary>\nSummary \d+/);
    const last = requests.at(-1);
    expect(last.summary).toContain(`"jobId":"${asking.id}"`);
    expect(last.summary).toContain('Which city?');
    // Every reply is in exactly one place: a request for a summary, or the last request.
    const places = [...summaries, last].map(({ body }) => JSON.stringify(body));
    for (let n = 0; n < 19; n++) expect(places.filter((text) => text.includes(`Reply ${n}.`))).toHaveLength(1);
    expect((await chat.replies()).map((text) => text.length).slice(1)).toEqual(Array(20).fill(3000));
    const spent = [...requests, ...summaries].reduce((sum, request) => sum + tokensOf(request), 0);
    expect((await server.get(chat.path)).usage.inputTokens).toBeGreaterThan(spent);
  });

  test('one turn of 100 calls of 5 KB, on a chat of 200,000 tokens, takes under 1 MB of history', async () => {
    const chat = await chatWith('huge');
    for (let n = 0; n < 2; n++) await chat.ask(stage.play(filler(`Part ${n}.`, 400_000)).text);
    const chores = Array.from({ length: 100 }, (_, n) => stage.chore({ result: filler(`Result ${n}.`, 5000) }));
    const play = stage.play(...chores.map(({ call }) => call), 'All read.');
    expect((await chat.ask(play.text)).text).toBe('All read.');

    expect(tokensOf(play.requests[0])).toBeGreaterThan(200_000);
    expect(Math.max(...play.requests.map(tokensOf))).toBeLessThan(250_000);
    expect(play.requests.at(-1).summary).toBeDefined();
    expect(play.requests.at(-1).results.at(-1)).toBe(filler('Result 99.', 5000));
    const { workflow } = await server.temporal();
    const { events } = await workflow.getHandle(chat.workflowId).fetchHistory();
    expect(events[0].workflowExecutionStartedEventAttributes.continuedExecutionRunId).toBe('');
    expect((await workflow.getHandle(chat.workflowId).describe()).historySize).toBeLessThan(1_000_000);
  });

  test('a server that refuses the length gets a shorter request, whatever inputTokens says', async () => {
    const chat = await chatWith('boss');
    for (let n = 0; n < 4; n++) await chat.ask(stage.play(filler('Long.', 8000)).text);
    const play = stage.play(tooLong, 'It fits.');
    expect(await chat.ask(play.text)).toMatchObject({ status: 'completed', text: 'It fits.' });
    expect(play.requests[1].summary).toBeDefined();
    expect(tokensOf(play.requests[1])).toBeLessThan(tokensOf(play.requests[0]) * 0.7);
  });

  test('with nothing left to summarize the turn fails with the reason, and the chat goes on', async () => {
    const chat = await chatWith('boss');
    const end = await chat.ask(stage.play(tooLong).text);
    expect(end.error).toMatch(/The context is too long.*inputTokens/);
    expect((await chat.ask('Next')).text).toBe('Echo: Next');
  });

  test("the server's own count brings the summary forward, and a failed summary loses nothing", async () => {
    const chat = await chatWith('boss');
    await chat.ask(stage.play({ text: filler('Dense.', 2000), usage: { inputTokens: 120_000, outputTokens: 1 } }).text);
    stage.summaries.steps.push(fails(403, 'No summaries today.'));
    expect((await chat.ask('First try')).error).toContain('No summaries today.');
    const play = stage.play('Fine.');
    const [summary] = await summariesDuring(() => chat.ask(play.text));
    expect(summary.prompt).toContain('Dense.');
    expect(play.requests[0].summary).toBeDefined();
  });

  test('a summary that is cut off or far too long is never kept, and a shorter one is asked for', async () => {
    const chat = await chatWith('small');
    await chat.ask(
      stage.play({ text: filler('The code is 4711.', 2000), usage: { inputTokens: 7900, outputTokens: 1 } }).text,
    );
    const cutOff = { text: 'The code is', ending: 'length', usage: { inputTokens: 100, outputTokens: 1 } };
    stage.summaries.steps.push(cutOff, { ...cutOff, text: filler('Endless.', 20_000), ending: undefined }, cutOff);
    expect(await chat.ask('First try')).toMatchObject({
      error: expect.stringMatching(/each was cut off or too long. The conversation is kept/),
      usage: { inputTokens: 300 },
    });

    stage.summaries.steps.push(cutOff);
    const play = stage.play('Fine.');
    const [summary] = await summariesDuring(() => chat.ask(play.text));
    expect(summary.prompt).toMatch(/The code is 4711.*at most 210 words/s);
    expect(play.requests[0].summary).toMatch(/Summary \d/);
  });
});

describe('large values', () => {
  test('the model gets the beginning of a long result, and only then a skill to read on and search', async () => {
    const whole = `${filler('Start.', 3_000_000)}the NEEDLE (a+b) is here${filler('', 50_000)}`;
    const read = (args) => (request) => calls('_sre_Read_Value', { ref: refIn(request.results[0]), ...args });
    const play = stage.play(
      stage.chore({ result: whole }).call,
      read({ offset: 32_000 }),
      read({ search: 'needle (a+b)' }),
      read({ search: 'absent' }),
      'Found.',
    );
    await (await chatWith('boss')).ask(play.text);

    expect(play.requests.slice(0, 2).map(({ tools }) => tools.includes('_sre_Read_Value'))).toEqual([false, true]);
    const [shown, next, found, absent] = play.requests[4].results;
    expect(shown.slice(0, 32_001)).toBe(`${whole.slice(0, 32_000)}\n`);
    expect(shown).toContain(`of ${whole.length} characters`);
    expect(next).toBe(
      `${whole.slice(32_000, 63_800)}\n[Characters 32000 to 63800 of ${whole.length}. Read on with offset 63800.]`,
    );
    expect(found).toMatch(/^\[From offset 2999804:\]\n.*the NEEDLE \(a\+b\) is here.*\n\[There are no more matches/);
    expect(absent).toContain('No match');

    const prying = stage.play(calls('_sre_Read_Value', { ref: refIn(shown) }), 'Refused.');
    await (await chatWith('boss')).ask(prying.text);
    expect(prying.requests[1].results[0].error).toContain('There is no value');
  });

  test('many results of one reply share the window, and binary data is described', async () => {
    const chores = Array.from({ length: 12 }, () => stage.chore({ result: filler('Big.', 6000) }));
    const play = stage.play({ calls: [...chores.flatMap(({ call }) => call.calls), { name: 'picture' }] }, 'Read.');
    await (await chatWith('small')).ask(play.text);
    expect(tokensOf(play.requests[1])).toBeLessThan(8000);
    expect(play.requests[1].results.at(-1)).toEqual({ png: '[binary data, 3000000 bytes]' });
  });

  test('megabytes of arguments, of a message and of a result each reach their place, and no request', async () => {
    const chat = await chatWith('boss');
    const play = stage.play(calls('measure', { text: filler('Args.', 4_000_000) }), 'Measured.');
    await chat.ask(play.text);
    expect(play.requests[1].results).toEqual([4_000_000]);
    expect(JSON.parse(play.requests[1].messages.at(-2).tool_calls[0].function.arguments).text).toMatch(/^Args\./);

    const task = stage.play(finishes(`${filler('Report.', 4_000_000)}The end.`));
    const news = task.whenSurfaced(
      ({ reports }) => calls('_sre_Read_Value', { ref: refIn(reports[0].result), search: 'The end' }),
      'Told.',
    );
    const job = await chat.dispatch(task.text);
    expect((await server.job(job.id, 'completed')).result).toHaveLength(4_000_008);
    await chat.idle();
    expect(news.requests[1].results[0]).toContain('The end.');

    expect((await chat.ask(filler('Paste.', 4_000_000))).text).toContain('of 4000000 characters');
    expect((await chat.ask('Next')).text).toBe('Echo: Next');
    expect(Math.max(...stage.model.requests.slice(-8).map(tokensOf))).toBeLessThan(128_000);
  });
});

describe('budgets', () => {
  const costly = (text, call) => ({ ...call, text, usage: { inputTokens: 500, outputTokens: 100 } });

  test("a turn's tokens are capped, and the next turn has its own", async () => {
    const chat = await chatWith('thrifty');
    const [a, b] = [stage.chore({ result: 'a' }), stage.chore({ result: 'b' })];
    expect(await chat.ask(stage.play(costly('One.', a.call), costly('Two.', b.call)).text)).toMatchObject({
      status: 'failed',
      error: 'The turn has used 1200 tokens, and its cap is 1000 (budget.turnTokens).',
      text: 'One.\n\nTwo.',
      usage: { inputTokens: 1000, outputTokens: 200 },
    });
    const next = stage.play(costly('Three.'));
    expect((await chat.ask(next.text)).status).toBe('completed');
    expect(next.requests[0].messages.at(-2).content).toBe('b');
    expect((await server.get(chat.path)).usage).toEqual({ inputTokens: 1500, outputTokens: 300 });
  });

  test("a job's tokens are capped over all its turns, and its chat hears what it had written", async () => {
    const chat = await chatWith('thrifty');
    const work = () => stage.chore({ result: 'ok' }).call;
    const task = stage.play(costly('Found one.', work()), costly(asks('More?').text));
    const news = task.whenSurfaced('It asks.', 'It failed.');
    const job = await server.post('/v1/jobs?wait=true', { chat: chat.id, task: task.text });
    await chat.idle();
    await server.post(`/v1/jobs/${job.id}/answer`, {
      answer: stage.play(costly('Two.', work()), costly('Three.', work())).text,
    });
    const { error, partialResult, usage } = await server.job(job.id, 'failed');
    expect([error, usage.inputTokens]).toEqual([expect.stringContaining('budget.jobTokens'), 2000]);
    await chat.idle();
    expect(news.requests[1].reports).toMatchObject([{ error, partialResult }]);
    expect(partialResult).toMatch(/Found one.*Three/s);
  });

  test('running time cuts off a model call or a skill, and waiting for a person does not count', async () => {
    const waiting = await jobFor(
      'hasty',
      stage.play(stage.chore({ result: 'ok' }).callAs('guarded'), finishes('In time.')),
    );
    const slow = stage.chore(hangs);
    const stalling = stage.play(stalls('So far'));
    const [end, job] = await Promise.all([
      chatWith('hasty').then((chat) => chat.ask(stalling.text)),
      jobFor('hasty', stage.play({ ...slow.call, text: 'Looking.' })),
    ]);
    expect(end).toMatchObject({ status: 'failed', text: 'So far', error: expect.stringContaining('budget.turnMs') });
    expect(job).toMatchObject({
      status: 'failed',
      partialResult: 'Looking.',
      error: expect.stringContaining('budget.jobMs'),
    });
    await until(() => slow.runs[0].isAborted && stalling.requests[0].isClosed);
    await expect((await server.temporal()).workflow.getHandle(job.workflowId).result()).rejects.toThrow();

    await server.post(`/v1/approvals/${waiting.pendingApprovals[0].id}`, { approved: true });
    expect((await server.job(waiting.id, 'completed')).result).toBe('In time.');
  });

  test('model calls in flight are capped; the rest say why they wait, and a chat goes first', async () => {
    const order = [];
    const gates = Array.from({ length: 6 }, gate);
    const plays = gates.map(({ opened }, n) => stage.play(() => order.push(n) && opened.then(() => 'Done.')));
    const jobs = [];
    const isWaiting = async (path) => (await server.get(path)).waitingFor?.detail?.includes('2 (maxModelCalls)');
    for (const [n, { text }] of plays.slice(0, 5).entries()) {
      jobs.push(await server.post('/v1/jobs', { agent: 'limited-narrow', task: text }));
      await until(() => (n < 2 ? order.length > n : isWaiting(`/v1/jobs/${jobs[n].id}`)));
    }
    const chat = await chatWith('narrow');
    await chat.send(plays[5].text);
    await until(() => isWaiting(chat.path));
    await server.post(`/v1/jobs/${jobs[2].id}/cancel`);

    for (const [index, n] of [0, 5, 3].entries()) {
      expect(order).toHaveLength(2 + index);
      gates[n].open();
      await until(() => order.length > 2 + index);
    }
    expect(order).toEqual([0, 1, 5, 3, 4]);
    for (const each of gates) each.open();
    await server.job(jobs[4].id, 'completed');
  });
});

test('a job that is killed while it is being summarized goes on, with its task and nothing redone', async () => {
  const chores = Array.from({ length: 10 }, (_, n) => stage.chore({ result: filler(`Page ${n}.`, 4000) }));
  const play = stage.play(...chores.map(({ call }) => call), finishes('Read.'));
  stage.summaries.steps.push(stalls('Half a summ'));
  const job = await server.post('/v1/jobs', { agent: 'limited-small', task: play.text });
  await until(() => stage.summaries.steps.length === 0);
  expect(await server.get(`/v1/jobs/${job.id}`)).toMatchObject({
    partialResult: '',
    waitingFor: { detail: expect.stringContaining('summarized') },
  });
  await server.process.kill('SIGKILL');
  await server.start();

  expect((await server.job(job.id, 'completed')).result).toBe('Read.');
  expect(chores.map(({ runs }) => runs.length)).toEqual(Array(10).fill(1));
  const { messages, summary } = play.requests.at(-1);
  expect(messages.slice(1, 3).map(({ content }) => content)).toEqual([play.text, summary]);
  expect(summary).not.toContain('Half a summ');
  stage.model.verify();
});

test("a turn that has asked a peer says so while that peer's job waits for a person", async () => {
  const task = stage.play(stage.chore({ result: 'ok' }).callAs('guarded'), finishes('Sent.'));
  const chat = await chatWith('asking');
  await chat.send(stage.play(calls('ask_agent', { agent: 'limited-boss', task: task.text }), 'It is sent.').text);
  const { reason, detail } = await until(async () => (await server.get(chat.path)).waitingFor);
  const [{ id, jobId }] = (await server.get('/v1/approvals')).approvals;
  expect([reason, detail]).toEqual([
    'peer',
    `The job "${jobId}" of "limited-boss" waits. A person must approve calling guarded.`,
  ]);
  await server.post(`/v1/approvals/${id}`, { approved: true });
  await expect.poll(chat.replies).toEqual(['It is sent.']);
});
