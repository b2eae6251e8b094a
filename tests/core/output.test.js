import { asks, dispatches, finishes } from 'evercrew/testing';
import OpenAI from 'openai';
import { expect, test } from 'vitest';
import { ended, save } from '../support/pipelines.js';
import { until } from '../support/processes.js';
import { sharedServer } from '../support/server.js';
import { gate, hangs } from '../support/stage.js';

const server = await sharedServer();
const { stage } = server;

const CITY = {
  type: 'object',
  properties: { city: { type: 'string' }, since: { type: 'string', format: 'date' } },
  required: ['city'],
  additionalProperties: false,
};
const OSLO = '{"city":"Oslo"}';
const askTyped = async (play, output = CITY, chat) =>
  server.post(`${(chat ?? (await server.chat())).path}/messages?wait=true`, { text: play.text, output });

test.for([
  [OSLO, CITY, { city: 'Oslo' }],
  [`Here it is:\n\`\`\`json\n${OSLO}\n\`\`\`\nAnything else {at all}?`, CITY, { city: 'Oslo' }],
  [`The answer is ${OSLO}.`, CITY, { city: 'Oslo' }],
  [`So: [${OSLO}]`, { type: 'array', items: CITY }, [{ city: 'Oslo' }]],
  ['null', { type: ['object', 'null'] }, null],
  ['0', { type: 'integer' }, 0],
  ['spam', { type: 'string', enum: ['spam', 'ham'] }, 'spam'],
  [
    '{"n":1}',
    {
      $schema: 'http://json-schema.org/draft-07/schema#',
      $ref: '#/definitions/a',
      definitions: { a: { type: 'object' } },
    },
    { n: 1 },
  ],
])('the value in %j is found', async ([reply, schema, output]) => {
  expect(await askTyped(stage.play(reply), schema)).toMatchObject({ status: 'completed', output });
});

test('skills stay on offer, a value that does not fit goes back with the reasons, and only the good one is shown', async () => {
  const chat = await server.chat();
  const stream = await chat.follow();
  const play = stage.play(
    stage.chore({ result: 'Oslo' }).call,
    '{"town":"Oslo"}',
    '{"city":"Oslo","since":"long ago"}',
    OSLO,
  );
  const end = await askTyped(play, CITY, chat);

  expect(end).toMatchObject({ status: 'completed', text: OSLO, output: { city: 'Oslo' } });
  for (const { tools, body, messages } of play.requests) {
    expect([tools.includes('work'), body.response_format, body.tool_choice]).toEqual([true, undefined, undefined]);
    expect(messages[0].content).toContain(JSON.stringify(CITY));
  }
  expect(play.requests[2].messages.slice(-2)).toMatchObject([
    { content: '{"town":"Oslo"}' },
    { content: expect.stringContaining("required property 'city'") },
  ]);
  expect(play.requests[3].messages.at(-1).content).toContain('since: must match format "date"');
  expect([await stream.next('end'), stream.textsAtEnd.get(end.turnId)]).toEqual([end, OSLO]);

  const plain = stage.play('Just words.');
  expect(await chat.ask(plain.text)).not.toHaveProperty('output');
  expect(plain.requests[0].messages[0].content).not.toContain('JSON Schema');
});

test('after two repairs the turn fails with the reasons, and the count survives kill -9', async () => {
  const chat = await server.chat();
  const play = stage.play('No JSON.', '{"city":1}', hangs, '{"city":2}');
  await server.post(`${chat.path}/messages`, { text: play.text, output: CITY });
  await until(() => play.requests.length === 3);
  await server.process.kill('SIGKILL');
  await server.start();
  const end = await (await chat.follow()).next('end');
  expect(end).toMatchObject({
    status: 'failed',
    text: '',
    error: "The model's result did not fit the output schema in 3 tries. city: must be string.",
  });
  expect([end.output, play.requests.length]).toEqual([undefined, 4]);
});

test("a job's value comes after its question", async () => {
  const job = await server.post('/v1/jobs?wait=true', {
    agent: 'boss',
    task: stage.play(asks('Where?')).text,
    output: CITY,
  });
  const stream = await server.follow(`/v1/jobs/${job.id}/events`);
  await server.post(`/v1/jobs/${job.id}/answer`, { answer: stage.play(finishes('Oslo'), finishes(` ${OSLO}`)).text });
  expect(await server.job(job.id, 'completed')).toMatchObject({ result: OSLO, output: { city: 'Oslo' } });
  expect(await stream.next('WorkerCompleted')).toMatchObject({ output: { city: 'Oslo' } });
});

async function completeTyped(play, schema, chat) {
  const openai = new OpenAI({ baseURL: `${server.url}/v1`, apiKey: 'none', maxRetries: 0 });
  const response_format = { type: 'json_schema', json_schema: { name: 'city', schema } };
  const { choices } = await openai.chat.completions.create(
    { model: 'boss', messages: [{ role: 'user', content: play.text }], response_format },
    { headers: { 'Evercrew-Chat': chat.id } },
  );
  return { output: JSON.parse(choices[0].message.content) };
}

test.for([
  ['messages', askTyped],
  ['completions', completeTyped],
])('%s that start jobs each get their value from the turn that reports on their own', async ([, ask]) => {
  const chat = await server.chat();
  const [bothDone, busy] = [gate(), gate()];
  const typed = ['Oslo', 'Lima'].map((city) => {
    const task = stage.play(() => bothDone.opened.then(() => finishes(city)));
    const surfacing = task.whenSurfaced(({ reports }) =>
      JSON.stringify({ city: reports.map(({ result }) => result).join() }),
    );
    return { task, surfacing, end: ask(stage.play(dispatches(task.text), 'Started.'), CITY, chat) };
  });
  await until(() => typed.every(({ task }) => task.requests.length > 0));
  // Both reports are ready by the time that this turn ends.
  const blocker = stage.play(() => busy.opened.then(() => 'Done.'));
  await chat.send(blocker.text);
  await until(() => blocker.requests.length > 0);
  bothDone.open();
  await until(async () => (await server.get(`/v1/jobs?chat=${chat.id}&status=completed`)).jobs.length === 2);
  busy.open();
  expect(await Promise.all(typed.map(({ end }) => end))).toMatchObject([
    { output: { city: 'Oslo' } },
    { output: { city: 'Lima' } },
  ]);
});

test("a pipeline's templates read a step's fields", async () => {
  const cities = stage.play(finishes(`[${OSLO},{"city":"Lima"}]`));
  const { name } = await save(server, {
    steps: [
      { id: 'find', agent: 'boss', task: cities.text, output: { type: 'array', items: CITY } },
      { id: 'each', agent: 'boss', forEach: '{{find.output}}', task: 'Visit {{item.city}}' },
    ],
    output: { first: '{{find.response.content.0.city}}', visits: '{{each.output}}', whole: '{{find}}' },
  });
  const run = await ended(server, await server.post(`/v1/pipelines/${name}/runs`, {}));
  expect(run.output).toMatchObject({ first: 'Oslo', visits: ['Echo: Visit Oslo', 'Echo: Visit Lima'] });
  expect(Object.keys(run.output.whole)).toEqual(['status', 'response']);
});

test('Chat Completions takes response_format, and streams nothing but the checked value', async () => {
  const openai = new OpenAI({ baseURL: `${server.url}/v1`, apiKey: 'none', maxRetries: 0 });
  const request = (format, ...replies) => ({
    model: 'boss',
    messages: [{ role: 'user', content: stage.play(...replies).text }],
    response_format: format,
  });
  const format = { type: 'json_schema', json_schema: { name: 'city', strict: true, schema: CITY } };
  const whole = await openai.chat.completions.create(request({ type: 'json_object' }, '[]', `Sure: ${OSLO}`));
  const streamed = await openai.chat.completions.stream(request(format, '{"town":1}', OSLO)).finalContent();
  expect([whole.choices[0].message.content, streamed]).toEqual([OSLO, OSLO]);
  await expect(openai.chat.completions.create(request(format, '1', '2', '3'))).rejects.toMatchObject({
    status: 502,
    code: 'turn_failed',
  });
});

test.for([
  [{ type: 'text' }, /not a valid JSON Schema: .*type/],
  [{ city: 'string' }, /is not a JSON Schema/],
  [{ $ref: 'http://127.0.0.1:9/schema.json' }, /can't resolve reference/],
  [{ $ref: '#' }, /not a valid JSON Schema/],
  [{ type: 'string', pattern: '(' }, /not a valid JSON Schema/],
  [{ type: 'object', $async: true }, /\$async/],
  [{ type: 'string', description: 'x'.repeat(70_000) }, /over the limit of 65536/],
])('a bad schema is refused at admission (%#)', async ([output, problem]) => {
  const { path } = await server.chat();
  for (const call of [
    ['POST', `${path}/messages`, { text: 'Hi', output }],
    ['POST', '/v1/jobs', { agent: 'boss', task: 'Hi', output }],
    ['PUT', '/v1/pipelines/bad', { steps: [{ id: 'a', agent: 'boss', task: 'Hi', output }] }],
    [
      'POST',
      '/v1/chat/completions',
      {
        model: 'boss',
        messages: [{ role: 'user', content: 'Hi' }],
        response_format: { type: 'json_schema', json_schema: { schema: output } },
      },
    ],
  ]) {
    const { status, body } = await server.request(...call);
    expect([status, body.error.message]).toEqual([400, expect.stringMatching(problem)]);
  }
  expect((await server.get(`${path}/messages`)).messages).toEqual([]);
});

test('a pattern that would never end does not block the server', async () => {
  const play = stage.play(`"${'a'.repeat(60)}!"`, '"aa"');
  expect(await askTyped(play, { type: 'string', pattern: '^(a+)+$' })).toMatchObject({ output: 'aa' });
  expect(play.requests[1].messages.at(-1).content).toContain('could not be checked');
});
