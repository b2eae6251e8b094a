// Steps and short sleeps under agent.call(), which needs no runtime. tests/core/waits.test.js has the durable ones.
import { setTimeout } from 'node:timers/promises';
import { Agent } from 'evercrew';
import { expect, onTestFinished, test } from 'vitest';

function call(process, options) {
  const agent = new Agent({ name: 'Stepper', model: 'gpt-4o' });
  onTestFinished(() => agent.close());
  agent.addSkill({
    name: 'work',
    description: 'Works.',
    inputs: { type: 'object' },
    process: (_, context) => process(context),
    ...options,
  });
  return agent.call('work').then(({ data }) => data);
}

test('a step gives its result as JSON, and has a key of its own', async () => {
  const { values, keys } = await call(async ({ step, idempotencyKey }) => ({
    values: await Promise.all(
      [new Date(0), undefined, null, new Map([['a', 1n]])].map((value, n) => step(`v${n}`, () => value)),
    ),
    keys: [idempotencyKey, ...(await Promise.all(['a', 'b'].map((name) => step(name, (own) => own.idempotencyKey))))],
  }));
  expect(values).toEqual(['1970-01-01T00:00:00.000Z', undefined, null, { a: '1' }]);
  expect(new Set(keys).size).toBe(3);
});

test('a retry runs the step that threw again, and neither those that ended nor one whose error was handled', async () => {
  const runs = [];
  const result = await call(
    async ({ step, attempt }) => {
      const failing = (name) =>
        step(name, () => {
          runs.push(name);
          if (attempt === 1) throw Object.assign(new TypeError('Declined'), { code: 'card', status: 402 });
          return 'charged';
        });
      const handled = await failing('optional').catch(({ name, message, code, status }) => ({
        name,
        message,
        code,
        status,
      }));
      await step('create', () => runs.push('create'));
      try {
        return [handled, await failing('charge')];
      } finally {
        await step('log', () => runs.push('log'));
      }
    },
    { retries: 1 },
  );
  expect(result).toEqual([{ name: 'TypeError', message: 'Declined', code: 'card', status: 402 }, 'charged']);
  expect(runs).toEqual(['optional', 'create', 'charge', 'log', 'charge']);
});

test('the steps beside one that throws are finished and kept for the retry', async () => {
  const runs = [];
  const process = ({ step, attempt }) =>
    Promise.all([
      step('flaky', () => (runs.push('flaky') && attempt === 1 ? Promise.reject(new Error('Once.')) : 1)),
      step('slow', () => runs.push('slow') && setTimeout(50, 2)),
    ]).catch(() => Promise.reject(new Error('Another error.')));
  expect([await call(process, { retries: 1 }), runs]).toEqual([
    [1, 2],
    ['flaky', 'slow', 'flaky'],
  ]);
});

test('short sleeps pass in place, the earliest first', async () => {
  expect(
    await call(({ sleep }) =>
      Promise.race([sleep('late', '1min').then(() => 'late'), sleep('soon', 5).then(() => 'soon')]),
    ),
  ).toBe('soon');
});

test.for([
  [({ step, sleep }) => step('a', () => 1).then(() => sleep('a', 1)), /"a" is used twice/],
  [({ step }) => step(() => 1), /first argument of step\(\) must be a text/],
  [({ step }) => step('a', Promise.resolve()), /needs a function/],
  [({ sleep }) => sleep('a', 'soon'), /sleep\("a"\) must be milliseconds.*not "soon"/],
  [({ sleep }) => sleep('a'), /not undefined/],
  [({ sleep }) => sleep('a', new Date('never')), /not Invalid Date/],
  [({ sleep }) => sleep('a', Date.now()), /at most ten years.*not a moment/],
  [({ waitFor }) => waitFor('a', '7d'), /only the option "timeout"/],
  [({ waitFor }) => waitFor('a', { timeoutMs: 1 }), /only the option "timeout"/],
  [({ ask }) => ask('Send it?'), /needs the question/],
  [({ step, sleep }) => step('a', () => sleep('b', 1)), /step "a" waits for "b"/],
  [({ sleep }) => sleep('a', 1), /has once, so it cannot wait/, { once: true }],
])('a misuse fails the call even if it is caught: %#', async ([misuse, message, options]) => {
  await expect(call((context) => misuse(context).catch(() => 'swallowed'), options)).rejects.toThrow(message);
});

test.for([({ sleep }) => sleep('a', '1d'), ({ waitFor }) => waitFor('a'), ({ ask }) => ask('a', 'Well?')])(
  'agent.call() says that it cannot wait for long: %#',
  async (wait) => {
    await expect(call(wait)).rejects.toThrow(/not durable.*testRuntime/);
  },
);
