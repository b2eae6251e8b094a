import { setTimeout as delay } from 'node:timers/promises';
import { Agent } from 'evercrew';
import { calls, finishes, testRuntime } from 'evercrew/testing';
import { afterAll, expect, test } from 'vitest';
import { until } from '../support/processes.js';
import { gate } from '../support/stage.js';

// A prompt names the skills to call, and the reply is their results. Workflows continue as new in the midst of it all.
const runtime = await testRuntime(
  ({ prompt, results, reports, from }) => {
    if (reports.length > 0) return 'Noted.';
    if (results.length === 0) return { calls: prompt.split(' ').flatMap((name) => calls(name).calls) };
    return from === 'worker' ? finishes(JSON.stringify(results)) : JSON.stringify(results);
  },
  { limits: { maxHistoryEvents: 40 } },
);
afterAll(() => runtime.close());
const agent = new Agent({ name: 'Waiter', model: 'gpt-4o', maxWorkers: 1 });

let count = 0;
function skill(process, options, owner = agent) {
  const name = `skill${++count}`;
  owner.addSkill({
    name,
    description: 'Waits.',
    inputs: { type: 'object' },
    process: (_, context) => process(context),
    ...options,
  });
  return name;
}
const start = (...given) => agent.jobs.dispatch(skill(...given));
const jobWhere = ({ id }, check, owner = agent) => until(() => owner.jobs.get(id).then((job) => check(job) && job));
const waiting = (job, reason, owner) => jobWhere(job, ({ waitingFor }) => waitingFor?.reason === reason, owner);
const resultsOf = async (job, owner) =>
  JSON.parse((await jobWhere(job, ({ completedAt }) => completedAt, owner)).result);

test('a week-long skill runs each step once, and neither its catch nor its finally sees a wait', async () => {
  const log = [];
  const job = await start(async ({ step, sleep, waitFor, ask, attempt }) => {
    try {
      const invoice = await step('create', () => ({ id: log.push('create') }));
      const payment = await waitFor(`paid:${invoice.id}`, { timeout: '7d' });
      const answer = await ask('overdue', 'Send a reminder?');
      await sleep('cool-off', '1d');
      return await step('remind', () => log.push('remind') && { payment: String(payment), answer, attempt });
    } catch {
      log.push('catch');
    } finally {
      log.push('finally');
    }
  });
  const { status, waitingFor, createdAt } = await waiting(job, 'notification');
  expect([status, waitingFor.key, Math.round((waitingFor.until - createdAt) / 86_400_000)]).toEqual([
    'running',
    'paid:1',
    7,
  ]);

  await runtime.skipTime('6d');
  expect((await agent.jobs.get(job.id)).waitingFor.reason).toBe('notification');
  await runtime.skipTime('1d');
  expect(await agent.jobs.get(job.id)).toMatchObject({
    status: 'waiting_for_input',
    pendingQuestion: { text: 'Send a reminder?' },
  });
  await agent.jobs.answer(job.id, 'Yes');
  expect(await waiting(job, 'timer')).toMatchObject({ status: 'running' });
  await runtime.skipTime('1d');

  expect(await resultsOf(job)).toEqual([{ payment: 'undefined', answer: 'Yes', attempt: 1 }]);
  expect(log).toEqual(['create', 'remind', 'finally']);
});

test('a call takes the notifications since it began, one for each wait, and every waiting call is woken', async () => {
  const [begun, held] = [gate(), gate()];
  await agent.notify('tick', 'too early');
  const job = await start(async ({ waitFor }) => {
    begun.open();
    await held.opened;
    return [await waitFor('tick'), await waitFor('tick'), await waitFor('tick')];
  });
  await begun.opened;
  for (const data of ['first', 'its repeat'])
    expect(await agent.notify('tick', data, { id: 'one' })).toEqual({ woken: 0 });
  await agent.notify('tick');
  held.open();
  const other = await start(({ waitFor }) => waitFor('tick'));
  await Promise.all([job, other].map((each) => waiting(each, 'notification')));

  expect(await agent.notify('tick', { nul: '\0' })).toEqual({ woken: 2 });
  expect(await resultsOf(job)).toEqual([['first', null, { nul: '\0' }]]);
  expect(await resultsOf(other)).toEqual([{ nul: '\0' }]);
  await expect(agent.notify('tick', 'x'.repeat(2 ** 20))).rejects.toThrow(/at most 1048576 bytes/);
});

test('a race keeps its winner in later runs, and plain work after it is not cut off by the loser', async () => {
  const winners = [];
  const job = await start(async ({ sleep, waitFor }) => {
    winners.push(await Promise.race([sleep('deadline', '1d').then(() => 'timer'), waitFor('racer')]));
    await Promise.all([sleep('a', '2d'), sleep('b', '3d')]);
    await Promise.race([waitFor('never'), sleep('c', '1h')]);
    return delay(100, 'done');
  });
  await runtime.notify(agent, 'racer', 'notification');
  await runtime.skipTime('4d');
  expect(await resultsOf(job)).toEqual(['done']);
  expect(winners.length).toBeGreaterThan(3);
  expect(new Set(winners)).toEqual(new Set(['notification']));
});

test('a race that begins after plain work keeps its winner too', async () => {
  const winners = [];
  const job = await start(async ({ sleep, waitFor }) => {
    const racers = [waitFor('too late'), sleep('deadline', '1h')];
    await delay(20);
    winners.push(await Promise.race(racers));
    await sleep('after', '1d');
  });
  await runtime.skipTime('1h');
  await runtime.notify(agent, 'too late', 'paid');
  await runtime.skipTime('1d');
  await resultsOf(job);
  expect(winners).toEqual([undefined, undefined, undefined]);
});

test('a call that was parked beside plain work goes on once that is done', async () => {
  const ready = gate();
  const jobs = [
    await start(({ waitFor }) => Promise.race([ready.opened, waitFor('never')])),
    await start(async ({ step, sleep, waitFor }) => {
      await Promise.race([sleep('a', 0), waitFor('never')]);
      await ready.opened;
      return step('last', () => 'stepped');
    }),
  ];
  await Promise.all(jobs.map((job) => waiting(job, 'notification')));
  ready.open('ready');
  expect(await Promise.all(jobs.map((job) => resultsOf(job)))).toEqual([['ready'], ['stepped']]);
});

test('plain work that hangs after a race times out, and joining earlier waits parks the call', async () => {
  const hung = await start(
    async ({ sleep, waitFor, signal }) => {
      await Promise.race([sleep('a', 0), waitFor('never')]);
      await delay(60_000, undefined, { signal });
    },
    { timeoutMs: 1500 },
  );
  const joining = await start(async ({ step, waitFor }) => {
    const both = [1, 2].map(async () => await waitFor('sign-off'));
    await step('between', () => 1);
    return Promise.all(both);
  });
  await waiting(joining, 'notification');
  for (const name of ['ana', 'rui']) await runtime.notify(agent, 'sign-off', name);
  expect(await resultsOf(joining)).toEqual([['ana', 'rui']]);
  expect(await resultsOf(hung)).toEqual([{ error: expect.stringMatching(/timed out after 1500 ms/) }]);
});

test.for([
  ['its timeout', ({ ask }) => ask('a', 'Well?', { timeout: 500 })],
  ['a race', ({ ask, sleep }) => Promise.race([ask('a', 'Well?'), sleep('b', 500)])],
])('a job whose question ends by %s does not go on without a slot', async ([_, process]) => {
  const [chat, busy, bothSent] = [agent.chat(), gate(), gate()];
  const asker = await agent.jobs.dispatch(
    skill((context) => bothSent.opened.then(() => process(context))),
    { chat },
  );
  const worker = await agent.jobs.dispatch(
    skill(() => busy.opened),
    { chat },
  );
  bothSent.open();
  await waiting(asker, 'slot');
  // A whole job elsewhere takes longer than the asker would need to finish.
  await resultsOf(await start(({ sleep }) => sleep('a', 100)));
  expect((await agent.jobs.get(asker.id)).status).toBe('queued');
  busy.open('worked');
  expect([await resultsOf(worker), await resultsOf(asker)]).toEqual([['worked'], [null]]);
  await chat.close();
});

test('a wait beside a running step ends in place, and one that is not awaited yet holds nothing up', async () => {
  const slow = gate();
  let runs = 0;
  const job = await start(async ({ step, waitFor }) => {
    runs++;
    const reply = waitFor('reply');
    await delay(50);
    const sent = step('send', () => agent.notify('reply', 'hello').then(() => slow.opened));
    const data = await reply;
    slow.open('sent');
    return [data, await sent];
  });
  expect([await resultsOf(job), runs]).toEqual([[['hello', 'sent']], 1]);
});

test('a waiting job frees its slot, and queues for one when it wakes', async () => {
  const [chat, busy] = [agent.chat(), gate()];
  const sleeper = await agent.jobs.dispatch(
    skill(({ waitFor }) => waitFor('slot')),
    { chat },
  );
  const worker = await agent.jobs.dispatch(
    skill(() => busy.opened),
    { chat },
  );
  await jobWhere(worker, ({ currentStep }) => currentStep);
  await agent.notify('slot', 'woken');
  expect(await waiting(sleeper, 'slot')).toMatchObject({ status: 'queued' });
  busy.open('worked');
  expect([await resultsOf(worker), await resultsOf(sleeper)]).toEqual([['worked'], ['woken']]);
  await chat.close();
});

test('neither timeoutMs nor a time budget runs during waits, and many wakes are no crashes', async () => {
  const frugal = new Agent({ name: 'Frugal', model: 'gpt-4o', budget: { jobMs: 60_000 } });
  const loop = async ({ sleep, attempt }) => {
    for (let day = 0; day < 14; day++) await sleep(`day ${day}`, '1d');
    return attempt;
  };
  const job = await frugal.jobs.dispatch(skill(loop, { timeoutMs: 30_000 }, frugal));
  await runtime.skipTime('2w');
  expect(await resultsOf(job, frugal)).toEqual([1]);
});

test("Temporal's timer wakes a call, at a moment or after a time", async () => {
  const job = await start(async ({ step, sleep }) => {
    const from = await step('now', () => Date.now());
    await sleep('until', new Date(from + 300));
    await sleep('for', '200ms');
    await sleep('past', new Date(0));
    return Date.now() - from >= 500;
  });
  expect(await resultsOf(job)).toEqual([true]);
});

test('questions come one at a time, beside an approval, and one that times out is withdrawn', async () => {
  const asker = skill(({ ask }) =>
    Promise.all([ask('a', 'First?'), ask('b', 'Second?'), ask('c', 'Third?', { timeout: '1h' })]),
  );
  const job = await agent.jobs.dispatch(`${asker} ${skill(() => 'approved', { needsApproval: true })}`);
  for (const text of ['First?', 'Second?']) {
    const { pendingQuestion } = await jobWhere(
      job,
      (now) => now.pendingQuestion?.text === text && now.pendingApprovals.length,
    );
    await agent.jobs.answer(job.id, `Re: ${text}`, { questionId: pendingQuestion.questionId });
  }
  await runtime.skipTime('1h');
  const held = await agent.jobs.get(job.id);
  expect([held.status, held.pendingQuestion, held.waitingFor.reason]).toEqual([
    'waiting_for_input',
    undefined,
    'approval',
  ]);
  await expect(agent.jobs.answer(job.id, 'Late')).rejects.toThrow(/no open question/);
  await agent.approvals.approve(held.pendingApprovals[0].id);
  expect(await resultsOf(job)).toEqual([['Re: First?', 'Re: Second?', null], 'approved']);
});

test('a question whose call has ended is withdrawn, and its job goes on', async () => {
  const job = await start(({ ask, waitFor }) => Promise.race([ask('a', 'Well?'), waitFor('moot')]));
  await jobWhere(job, ({ pendingQuestion }) => pendingQuestion);
  await agent.notify('moot', 'never mind');
  expect(await resultsOf(job)).toEqual(['never mind']);
});

test("a chat's own turn can wait, cannot ask, and ends at once when it is stopped", async () => {
  const chat = agent.chat();
  const reasons = [];
  chat.on('waiting', ({ reason }) => reasons.push(reason));
  expect(await chat.prompt(skill(({ ask }) => ask('a', 'Well?')))).toMatch(/works only in a job/);
  const reply = chat.prompt(skill(({ waitFor }) => waitFor('chat')));
  await runtime.notify(agent, 'chat', 7);
  expect(await reply).toBe('[7]');

  const stopped = chat.prompt(skill(({ waitFor }) => waitFor('chat')));
  await until(() => reasons.length === 2);
  await chat.stop();
  await stopped;
  expect([reasons, await agent.notify('chat')]).toEqual([['notification', 'notification'], { woken: 0 }]);
  await chat.close();
});

test('a cancelled job waits no longer', async () => {
  const job = await start(({ waitFor }) => waitFor('cancelled'));
  await waiting(job, 'notification');
  expect(await agent.jobs.cancel(job.id)).not.toHaveProperty('waitingFor');
  expect(await agent.notify('cancelled')).toEqual({ woken: 0 });
});

test('a retry after a wait runs only the step that threw, and a file that a step saved is kept', async () => {
  const runs = [];
  const job = await start(
    async ({ step, sleep, files, attempt }) => {
      const { id } = await step('save', () => runs.push('save') && files.save({ name: 'a.txt', data: 'kept' }));
      await files.save({ name: 'b.txt', data: 'replaced' });
      await sleep('a', '1d');
      await step('flaky', () => {
        if (runs.push('flaky') === 2) throw new Error('Once.');
      });
      return [await files.readText(id), (await files.list()).length, attempt];
    },
    { retries: 1 },
  );
  await runtime.skipTime('1d');
  expect([await resultsOf(job), runs]).toEqual([[['kept', 2, 2]], ['save', 'flaky', 'flaky']]);
});

test('a call that loops 10,000 times comes to its end', async () => {
  const job = await start(async ({ sleep }) => {
    let turns = 0;
    while (turns < 10_000) await sleep(`turn ${++turns}`, turns % 2000 === 0 ? 100 : 0);
    return turns;
  });
  expect(JSON.parse((await agent.jobs.wait(job.id)).result)).toEqual([10_000]);
}, 300_000);
