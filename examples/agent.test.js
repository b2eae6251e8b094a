// Tests of an agent, on a real Temporal server and a scripted model. They need no key, and never call a real model.
// Run them with: node --test examples/agent.test.js
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Agent, defaultModel, TAgentMode } from 'evercrew';
import { asks, calls, finishes, testRuntime } from 'evercrew/testing';

function billingAgent(refunded) {
  const agent = new Agent({ name: 'Billing', mode: TAgentMode.WORKER, model: defaultModel() });
  agent.addSkill({
    name: 'refund',
    description: 'Refunds an invoice.',
    process: ({ invoice }) => {
      if (refunded.includes(invoice)) throw new Error(`Invoice ${invoice} has been refunded already.`);
      refunded.push(invoice);
      return { refunded: invoice };
    },
  });
  return agent;
}

test('the model is told when a refund fails', async (t) => {
  // One step for each model call. Closing the runtime fails the test if there was a call too many or too few.
  const runtime = await testRuntime([calls('refund', { invoice: '88' }), 'That one was refunded before.']);
  t.after(() => runtime.close());

  const reply = await billingAgent(['88']).prompt('Refund invoice 88.');

  assert.equal(reply, 'That one was refunded before.');
  assert.deepEqual(runtime.model.requests[1].results, [{ error: 'Invoice 88 has been refunded already.' }]);
});

test('a job waits for its answer before it refunds', async (t) => {
  const runtime = await testRuntime({
    worker: [asks('Which invoice?'), ({ prompt }) => calls('refund', { invoice: prompt }), finishes('Refunded.')],
  });
  t.after(() => runtime.close());
  const refunded = [];
  const { jobs } = billingAgent(refunded);

  const { id } = await jobs.dispatch('Refund the double charge.');
  assert.equal((await jobs.wait(id)).pendingQuestion.text, 'Which invoice?');
  assert.deepEqual(refunded, []);

  await jobs.answer(id, '91');
  assert.equal((await jobs.wait(id)).result, 'Refunded.');
  assert.deepEqual(refunded, ['91']);
});
