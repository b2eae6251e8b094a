import { join } from 'node:path';
import { calls, finishes } from 'evercrew/testing';
import { expect, test } from 'vitest';
import { ROOT, until } from '../support/processes.js';
import { startServer } from '../support/server.js';
import { hangs } from '../support/stage.js';
import { OPERATOR_TOKEN } from '../support/users.js';

const WAIT_MS = 3000;
const PLAIN_PLACES = ['start', 'created', 'unpaid', 'answered', 'cooled', 'reminded'];

test('with kill -9 before, inside and after each step and wait, each call makes one invoice and sends one reminder', async () => {
  const server = await startServer({
    module: join(ROOT, 'tests/fixtures/waiting-crew.js'),
    env: { EVERCREW_TOKEN: OPERATOR_TOKEN },
  });
  const { stage } = server;
  const nameOf = (chore) => chore.call.calls[0].arguments.name;
  const get = ({ id }) => server.get(`/v1/jobs/${id}`);

  /** Starts a call that stands still at a place, the first time that it gets there. */
  async function startCall(place) {
    const call = { place };
    const stopAt = (here, result) => {
      if (here !== place || call.isThere) return { result };
      call.isThere = true;
      return hangs();
    };
    const chore = (respond) => stage.chore(...Array(50).fill(respond));
    call.create = chore(() => stopAt('create', place));
    call.remind = chore(() => stopAt('remind', 'reminder'));
    const between = chore(({ idempotencyKey }) => stopAt(idempotencyKey));
    const waitMs = place === 'notification' ? 3600_000 : WAIT_MS;
    const args = { create: nameOf(call.create), remind: nameOf(call.remind), between: nameOf(between), waitMs };
    const report = ({ results }) => finishes(JSON.stringify(results[0]));
    // A reply that the kill cuts off is asked for again.
    const play = stage.play(calls('invoice', args), report, report);
    return Object.assign(call, await server.post('/v1/jobs', { agent: 'boss', task: play.text }));
  }

  /** Answers the call's question, until the check passes. */
  const drive = (call, check) =>
    until(async () => {
      const job = await get(call);
      if (check(job)) return job;
      if (job.pendingQuestion) await server.post(`/v1/jobs/${call.id}/answer`, { answer: 'Yes' });
    });
  const reach = async (place) => {
    const call = await startCall(place);
    await drive(call, ({ waitingFor }) => call.isThere || waitingFor?.reason === place);
    return call;
  };

  const all = await Promise.all([...PLAIN_PLACES, 'create', 'remind', 'answer', 'notification'].map(reach));
  all.push(await reach('timer'));
  await server.process.kill('SIGKILL');
  await server.start();
  await server.post('/v1/agents/boss/notify', { key: 'paid:notification', data: 'paid' });

  const done = await Promise.all(all.map((call) => drive(call, ({ completedAt }) => completedAt)));
  for (const [index, { place, create, remind }] of all.entries()) {
    const isPaid = place === 'notification';
    expect(JSON.parse(done[index].result), place).toEqual(isPaid ? 'paid' : [place, 'Yes', 'reminder']);
    // Only a step that was cut off runs again, and then with the key that makes its effect happen once.
    const expected = [place === 'create' ? 2 : 1, place === 'remind' ? 2 : isPaid ? 0 : 1];
    expect([create.runs.length, remind.runs.length], place).toEqual(expected);
    expect(new Set([...create.runs, ...remind.runs].map((run) => run.idempotencyKey)).size, place).toBe(isPaid ? 1 : 2);
    expect(
      done[index].interactions.filter(({ text }) => text === 'Send a reminder?'),
      place,
    ).toHaveLength(isPaid ? 0 : 1);
  }
});
