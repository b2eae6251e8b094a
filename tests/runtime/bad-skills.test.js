import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { DatabaseSync } from '@photostructure/sqlite';
import { describe, expect, test } from 'vitest';
import { hasPostgres } from '../support/postgres.js';
import { ROOT, until } from '../support/processes.js';
import { startServer } from '../support/server.js';
import { gate, hangs } from '../support/stage.js';

const module = join(ROOT, 'tests/fixtures/bad-crew.js');

/** Starts a turn with one skill call, whose runs go as scripted. */
async function startCall(server, skill, ...runs) {
  const chore = server.stage.chore(...runs);
  const play = server.stage.play(chore.callAs(skill), 'Done.');
  const chat = await server.chat();
  await chat.send(play.text);
  const result = async () => (await until(() => play.requests[1])).results[0];
  return { chat, runs: chore.runs, result };
}

/** A server can crash even before it has said that it is ready. */
async function restartAfterCrashes(server, count) {
  for (let left = count; left > 0; left--) {
    await server.process.exited;
    await server.start().catch((error) => left > 1 || Promise.reject(error));
  }
}

test("an uncaught error from a skill's code fails that call with its message, and nothing else", async () => {
  const server = await startServer({ module });
  const hold = gate();
  const innocent = await startCall(server, 'charge', () => hold.opened.then(() => ({ result: 'paid' })));
  await until(() => innocent.runs.length);

  for (const [misdeed, message] of [
    ['unheardStream', "ENOENT: no such file or directory, open 'missing.csv'"],
    ['timer', 'JSON'],
    ['microtask', 'JSON'],
  ]) {
    const call = await startCall(server, 'misbehave', { result: misdeed });
    expect([await call.result(), call.runs.length]).toEqual([{ error: expect.stringContaining(message) }, 1]);
  }
  expect((await (await startCall(server, 'undecided')).result()).error).toMatch(/needsApproval.*missing\.csv/);
  expect(await (await startCall(server, 'misbehave', { result: 'afterwards' })).result()).toBe('returned');
  await until(() => /misbehave threw an error after its call had ended.*late\.csv/s.test(server.process.stderr));

  await (await startCall(server, 'misbehave', { result: 'withSecret' })).result();
  await until(() => server.process.stderr.includes('Refused.'));
  expect(server.process.stderr).not.toContain('hunter2');

  hold.open();
  expect([await innocent.result(), server.process.hasExited]).toEqual(['paid', false]);
});

test('an error in the abort listener of a skill that is stopped leaves the server running', async () => {
  const server = await startServer({ module });
  const { chat } = await startCall(server, 'misbehave', { result: 'onStop' });
  await server.process.printed(/Listening for the stop/);
  await server.post(`${chat.path}/stop`);
  await until(() => server.process.stderr.includes('SyntaxError'));
  expect((await chat.ask('Still there?')).text).toBe('Echo: Still there?');
});

test('a needsApproval function that ends its process is given up at the third crash too', async () => {
  const server = await startServer({ module, store: 'sqlite' });
  const call = await startCall(server, 'fatal_rule');
  await restartAfterCrashes(server, 3);
  expect([(await call.result()).error, call.runs]).toEqual([expect.stringContaining('crashed its process'), []]);
}, 180_000);

test("a failed skill is logged with where it threw, but not with its error's message", async () => {
  const server = await startServer();
  await (await startCall(server, 'work', { error: 'A secret\n    at the bank' })).result();
  const line = await until(() => server.process.stderr.split('\n').find((each) => each.includes('A skill failed')));
  expect(JSON.parse(line).stack).toMatch(/^at .*work .*fixtures\/crew\.js:\d+/);
  expect(server.process.stderr).not.toMatch(/secret|bank/);
});

describe.each([
  ['sqlite', 'exit'],
  ['sqlite', 'memory'],
  ...(hasPostgres('crashing skills on Postgres') ? [['postgres', 'kill']] : []),
])('on %s', (store, misdeed) => {
  test(`a skill that ends its process by ${misdeed} is given up at the third crash, and those beside it finish`, async () => {
    const server = await startServer({ module, store, env: { NODE_OPTIONS: '--max-old-space-size=250' } });
    const innocents = await Promise.all(
      [1, 2].map(() => startCall(server, 'work', hangs, hangs, hangs, { result: 'finished' })),
    );
    const strike = ({ attempt }) =>
      until(() => innocents.every(({ runs }) => runs.length === attempt)).then(() => ({ result: misdeed }));
    const culprit = await startCall(server, 'misbehave', strike, strike, strike);

    await restartAfterCrashes(server, 3);
    expect((await culprit.result()).error).toContain('The skill misbehave crashed its process');
    expect(await Promise.all(innocents.map(({ result }) => result()))).toEqual(['finished', 'finished']);
    expect([culprit.runs.length, server.process.hasExited]).toEqual([3, false]);
    expect(server.process.stderr).toMatch(/"skill":"misbehave".*was given up/);
    await until(() => !readdirSync(server.folder.dataDir).some((name) => name.startsWith('blame')));
  }, 180_000);
});

test('a crash that is blamed on one call does not use up the reruns of another', async () => {
  const server = await startServer({ module, store: 'sqlite' });
  const innocent = await startCall(server, 'work', hangs, hangs, { result: 'finished' });
  const strike = () => until(() => innocent.runs.length === 2).then(() => ({ result: 'exit' }));
  const culprit = await startCall(server, 'misbehave', hangs, strike);
  await until(() => innocent.runs.length && culprit.runs.length);
  await server.process.kill('SIGTERM');
  // As ten restarts would have left them.
  new DatabaseSync(`${server.folder.dataDir}/evercrew.db`).exec('update calls set starts = 10');
  await server.start().catch(() => {});
  await restartAfterCrashes(server, 1);
  expect([(await culprit.result()).error, await innocent.result()]).toEqual([
    expect.stringContaining('crashed its process'),
    'finished',
  ]);
});

test('a skill that is waiting when its process is killed from outside is not taken for the cause', async () => {
  const server = await startServer({ store: 'sqlite' });
  const call = await startCall(server, 'work', hangs, hangs, hangs, { result: 'finished' });
  for (let runs = 1; runs <= 3; runs++) {
    await until(() => call.runs.length === runs);
    await until(() => !readdirSync(server.folder.dataDir).some((name) => name.startsWith('blame')));
    await server.process.kill('SIGKILL');
    await server.start();
  }
  expect(await call.result()).toBe('finished');
}, 180_000);
