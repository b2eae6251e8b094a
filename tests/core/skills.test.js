import { calls, finishes } from 'evercrew/testing';
import { expect, test } from 'vitest';
import { until } from '../support/processes.js';
import { sharedServer } from '../support/server.js';
import { gate } from '../support/stage.js';

const server = await sharedServer({ env: { EVERCREW_MAX_RESULT_BYTES: '6000000' } });
const { stage } = server;

/** Runs a turn of one round, and returns the request that carries the results. */
async function round(reply) {
  const play = stage.play(reply, 'Done.');
  expect(await (await server.chat()).ask(play.text)).toMatchObject({ status: 'completed' });
  return play.requests[1];
}

test('calls in one reply run side by side, each with its own key, and their results keep their order', async () => {
  const secondBegun = gate();
  const first = stage.chore(() => secondBegun.opened.then(() => ({ result: 'one' })));
  const second = stage.chore(() => secondBegun.open() ?? { result: { n: 2 } });
  const { results, messages } = await round({ calls: [...first.call.calls, ...second.call.calls] });

  expect(results).toEqual(['one', { n: 2 }]);
  expect(messages.at(-3)).toMatchObject({ role: 'assistant', content: null });
  expect(first.runs[0]).toMatchObject({ attempt: 1, idempotencyKey: expect.stringMatching(/^\w{32}$/) });
  expect(second.runs[0].idempotencyKey).not.toBe(first.runs[0].idempotencyKey);
});

test('a throw goes back to the model, and is retried only as often as the skill says', async () => {
  const once = stage.chore({ error: 'Billing is down.' });
  expect((await round(once.call)).results).toEqual([{ error: 'Billing is down.' }]);
  expect(once.runs).toHaveLength(1);

  const wrapped = stage.chore({ error: 'fetch failed', cause: 'ECONNREFUSED' });
  expect((await round(wrapped.call)).results).toEqual([{ error: 'fetch failed: ECONNREFUSED' }]);

  const mended = stage.chore({ error: 'No.' }, { error: 'Not yet.' }, { result: 'Yes.' });
  expect((await round(mended.callAs('persevere'))).results).toEqual(['Yes.']);
  expect(mended.runs.map(({ attempt }) => attempt)).toEqual([1, 2, 3]);
  expect(new Set(mended.runs.map(({ idempotencyKey }) => idempotencyKey)).size).toBe(1);

  const hopeless = stage.chore({ error: 'a' }, { error: 'b' }, { error: 'c' });
  expect((await round(hopeless.callAs('persevere'))).results).toEqual([{ error: 'c' }]);
});

test.each([
  ['a timeout', calls('hurry', { name: 'x' }), /hurry timed out after 50 ms/],
  ['an unknown skill', calls('no such\0skill'), /no skill "no such\\u0000skill". The skills are: work, /],
  ['a name from the prototype', calls('constructor'), /no skill "constructor"/],
  ['a missing argument', calls('work', {}), /Bad arguments for work. name: /],
  ['arguments that are not JSON', calls('work', '{"name": '), /must be valid JSON/],
  ['arguments that are not an object', calls('work', '[1]'), /must be valid JSON/],
  ['arguments nested too deeply', calls('work', `{"a":${'['.repeat(9000)}${']'.repeat(9000)}}`), /100 levels/],
  ['a call cut off at the output limit', { ...calls('work', { name: 'x' }), ending: 'length' }, /cut off/],
])('%s is an error for the model', async (_, reply, message) => {
  const { results, messages } = await round(reply);
  expect(results).toEqual([{ error: expect.stringMatching(message) }]);
  const [{ function: sentBack }] = messages.at(-2).tool_calls;
  expect(sentBack.name).toMatch(/^[\w-]+$/);
  expect(JSON.parse(sentBack.arguments)).toBeTypeOf('object');
});

test('a call id that is missing or was used before is replaced', async () => {
  const call = (id) => ({ name: '_sre_Worker_List', arguments: '', id });
  const play = stage.play({ calls: [call('same'), call('')] }, { calls: [call('same')] }, 'Done.');
  await (await server.chat()).ask(play.text);
  const ids = play.requests[2].messages.flatMap(({ tool_call_id }) => tool_call_id ?? []);
  expect(ids[0]).toBe('same');
  expect(new Set(ids).size).toBe(3);
  expect(play.requests[2].results).toMatchObject([{ total: 0 }, { total: 0 }, { total: 0 }]);
});

test('calls past the limit for one reply are refused, and the rest run', async () => {
  const { results } = await round({ calls: Array(130).fill({ name: 'hurry', arguments: {} }) });
  expect(results.slice(0, 128).every(({ error }) => error.startsWith('Bad arguments'))).toBe(true);
  expect(results.slice(128)).toEqual(Array(2).fill({ error: 'Not run: one reply may make at most 128 calls.' }));
});

test('megabytes of arguments and results are kept whole, and reach events and Temporal only as previews', async () => {
  const big = (letter) => letter.repeat(3_000_000);
  const chat = await server.chat();
  const stream = await chat.follow();
  const chore = stage.chore({ result: { text: big('r') } });
  const worker = stage.play(
    { calls: [{ name: 'work', arguments: { ...chore.call.calls[0].arguments, pad: big('a') } }] },
    finishes(big('f')),
  );
  const job = await chat.dispatch(worker.text);
  const jobStream = await server.follow(`/v1/jobs/${job.id}/events`);
  await stream.next('end');
  await jobStream.next('WorkerCompleted');
  const whole = async ({ ref }) => server.get(`/v1/values/${ref}`);
  const [[call], [result], [completed]] = ['toolCall', 'toolResult', 'WorkerCompleted'].map(jobStream.named);
  expect(JSON.stringify([call, result, completed]).length).toBeLessThan(5000);
  expect((await whole(call)).pad === big('a')).toBe(true);
  expect((await whole(result)).text === big('r')).toBe(true);
  expect((await whole(completed)) === big('f')).toBe(true);
  expect((await server.get(`/v1/jobs/${job.id}`)).result === big('f')).toBe(true);

  const { workflow } = await server.temporal();
  await workflow.getHandle(job.workflowId).result();
  for (const { workflowId } of [chat, job])
    expect((await workflow.getHandle(workflowId).describe()).historySize).toBeLessThan(30_000);
});

test('a result over the limit is an error that names the limit', async () => {
  const { results } = await round(stage.chore({ result: 'x'.repeat(6_000_000) }).call);
  expect(results[0].error).toMatch(/6000002 bytes is over the limit of 6000000 \(EVERCREW_MAX_RESULT_BYTES\)/);
});

test('a skill that blocks the process for seconds is not run again', async () => {
  const chore = stage.chore({ result: 'Slow but sure.' });
  const play = stage.play(chore.callAs('block'), 'Done.');
  await (await server.chat()).send(play.text);
  await until(() => play.requests.length === 2);
  expect(play.requests[1].results).toEqual(['Slow but sure.']);
  expect(chore.runs).toHaveLength(1);
});
