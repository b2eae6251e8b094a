import { expect, test } from 'vitest';
import { checkDefinition, problemsOf } from '../../../dist/src/core/pipelines/definition/check.js';
import { DEFAULT_LIMITS } from '../../../dist/src/protocol/limits.js';

const step = (id, more) => ({ id, agent: 'x', task: 'Do it', ...more });
const messagesOf = (definition) =>
  problemsOf({ name: 'p', ...definition }, DEFAULT_LIMITS).map(({ message }) => message);

test.each([
  [[step('a'), step('a')], 'Step "a": "id" is also that of an earlier step'],
  [[step('a', { dependsOn: ['b'] })], 'Step "a": "dependsOn.0" names "b", which is no step'],
  [
    [step('a', { dependsOn: ['b'] }), step('b', { task: '{{a.response}}' })],
    'Step "a": "dependsOn" makes a cycle: a → b → a',
  ],
  [[step('a', { when: '{{a.error}}' })], 'Step "a": "when" makes a cycle: a → a'],
  [[step('a', { depends_on: [] })], 'Step "a": "depends_on" is no field (there are: id, description, dependsOn, '],
  [[{ id: 'a', task: 'x' }], 'Step "a": it has no target. Give it "agent", "capability" or "pipeline"'],
  [[{ agent: 'x', task: 'x' }], 'Step 1: "id" is missing'],
  [[step('a'), 'b'], 'Step 2: it must be an object'],
  [[step('a.b')], 'Step "a.b": "id" must be 1 to 64 letters'],
  [[step('input')], 'Step "input": "id" has a meaning of its own'],
  [[{ id: 'a', agent: 'x' }], 'Step "a": "agent" needs a "message" or a "task"'],
  [[step('a', { capability: 'c' })], 'Step "a": "capability" cannot go with "agent"'],
  [[step('a', { message: { type: 't' } })], 'Step "a": "task" cannot go with "message"'],
  [[step('a', { task: undefined, message: {} })], 'Step "a": "message.type" is missing'],
  [
    [step('a', { task: undefined, message: { type: 't', requestId: 'r' } })],
    'Step "a": "message.requestId" is set by evercrew',
  ],
  [
    [step('a', { task: undefined, message: { type: 'swarm.cancel' } })],
    'Step "a": "message.type" is one that only the server sends',
  ],
  [[{ id: 'a', pipeline: 'q', task: 'x' }], 'Step "a": "task" cannot go with "pipeline"'],
  [[step('a', { input: 1 })], 'Step "a": "input" goes only with "pipeline"'],
  [[step('a', { forEach: [], concurrency: 0 })], 'Step "a": "concurrency" must be at least 1'],
  [[step('a', { concurrency: 2 })], 'Step "a": "concurrency" goes only with "forEach"'],
  [[step('a', { retries: 1.5 })], 'Step "a": "retries" must be a whole number'],
  [[step('a', { timeoutMs: -1 })], 'Step "a": "timeoutMs" must be at least 1'],
  [[step('a', { timeoutMs: '5s' })], 'Step "a": "timeoutMs" must be a number'],
  [[step('a', { onError: 'ignore' })], 'Step "a": "onError" must be one of "fail", "continue"'],
  [[step('a', { when: '{{input.n}} > 1' })], 'Step "a": "when" must be one template and nothing else'],
  [[step('a', { task: '{{item}}' })], 'Step "a": "task" has the template {{item}}, but there is no item here'],
  [
    [step('a', { forEach: [1], when: '{{item}}' })],
    'Step "a": "when" has the template {{item}}, but there is no item here',
  ],
  [
    [step('a', { task: { n: '{{1 + 1}}' } })],
    'Step "a": "task.n" has the template {{1 + 1}}, which starts with neither',
  ],
  [
    [step('a'), step('b', { task: '{{a.content}}' })],
    'Step "b": "task" has the template {{a.content}}, but a step has only "response"',
  ],
  [[step('a', { task: { '{ input.x }': null } })], 'Step "a": "task" looks like a template without quotes'],
  [[], '"steps" must not be empty'],
  [
    Array.from({ length: 1001 }, (_, n) => step(`s${n}`)),
    '"steps" has more than the limit of 1000 (EVERCREW_MAX_PIPELINE_STEPS)',
  ],
])('a faulty step is refused by its name and field (case %#)', (steps, message) => {
  expect(messagesOf({ steps })).toEqual([expect.stringContaining(message)]);
});

test.each([
  [{ output: '{{b.response}}' }, '"output" has the template {{b.response}}'],
  [{ output: { '{ a.response }': null } }, '"output" looks like a template without quotes'],
  [{ schedule: { cron: 'daily' } }, '"schedule.cron" must have five fields'],
  [{ schedule: { cron: '0 24 * * *' } }, '"schedule.cron" has "24" as its hour, which runs from 0 to 23'],
  [{ schedule: { cron: '*/0 * * * *' } }, 'as its minute'],
  [{ schedule: { cron: '0 0 * * fri-mon' } }, 'as its day of the week'],
  [{ schedule: { cron: '@every 0s' } }, 'like "@every 90s"'],
  [{ schedule: { cron: '@daily', timezone: 'Europe/paris' } }, '"schedule.timezone" must be a time zone'],
  [{ schedule: { cron: '@daily', timezone: 'Mars/Olympus' } }, '"schedule.timezone" must be a time zone'],
  [{ name: 'my pipeline' }, '"name" must be 1 to 128 letters'],
])('%j is refused', (fields, message) => {
  expect(messagesOf({ steps: [step('a')], ...fields })).toEqual([expect.stringContaining(message)]);
});

test('the longest chain is accepted as it is, in any order', () => {
  const steps = Array.from({ length: 1000 }, (_, n) => step(`s${n}`, { dependsOn: n < 999 ? [`s${n + 1}`] : [] }));
  const definition = { name: 'p', steps, schedule: { cron: '0 9 * * MON-FRI', timezone: 'Asia/Kolkata' } };
  expect(checkDefinition({ $schema: './pipeline.schema.json', ...definition }, DEFAULT_LIMITS)).toEqual(definition);
});
