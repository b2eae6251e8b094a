// The topology of docker-compose.yml as plain processes: Postgres, a Temporal service, and replicas that share nothing else.
import { join } from 'node:path';
import { asks, finishes, says, stalls } from 'evercrew/testing';
import { afterAll, describe, expect, test } from 'vitest';
import { ended, save } from './support/pipelines.js';
import { sharedPostgres } from './support/postgres.js';
import { ROOT, until } from './support/processes.js';
import { sharedServer } from './support/server.js';
import { gate, hangs, startStage } from './support/stage.js';
import { growth, scrape, traced } from './support/telemetry.js';
import { startTemporal } from './support/temporal.js';

const postgres = await sharedPostgres('the tests of replicas');
const { stage, gateway, workers } = postgres ? await startCluster() : {};

async function startCluster() {
  const stage = await startStage();
  afterAll(() => stage.close());
  const temporal = await startTemporal({ onFinished: afterAll });
  const env = { ...temporal.env, EVERCREW_DATABASE_URL: (await postgres.database()).url };
  env.NODE_OPTIONS = `--import=${new URL('fixtures/tracing.js', import.meta.url)}`;
  // They start together, on an empty database.
  const [gateway, ...workers] = await Promise.all(
    ['gateway', 'all', 'worker'].map((role) =>
      sharedServer({ stage, env, flags: ['--role', role], module: join(ROOT, 'tests/fixtures/whole-crew.js') }),
    ),
  );
  return { stage, gateway, workers };
}

const statusOf = async (server, ...request) => (await server.request(...request)).status;

describe.runIf(postgres)('on Postgres', () => {
  const [both, worker] = workers ?? [];

  test('a worker serves only probes, and a gateway runs no skill', async () => {
    expect(await statusOf(worker, 'GET', '/healthz')).toBe(200);
    expect((await worker.request('GET', '/v1/chats')).body.error.message).toContain('Ask a gateway');
    const pid = stage.play({ calls: Array(20).fill({ name: 'pid' }) }, 'Done.');
    await (await gateway.chat()).ask(pid.text);
    for (const each of pid.requests[1].results) expect([both.process.pid, worker.process.pid]).toContain(each);
  });

  test("the replicas' counters add up, and their spans make one trace", async () => {
    const all = [gateway, both, worker];
    const chat = await gateway.chat();
    const { text } = stage.play({ calls: Array(6).fill({ name: 'pid' }) }, 'Done.');
    const grown = await growth(all, async () => {
      const trace = await traced(all, `${chat.path}/messages?wait=true`, { text });
      const request = 'POST /v1/chats/:id/messages';
      const turn = `${request} > invoke_agent boss`;
      const calls = [...Array(2).fill(`${turn} > chat test-model`), ...Array(6).fill(`${turn} > execute_tool pid`)];
      expect(await trace.paths(10)).toEqual([request, turn, ...calls]);
    });
    expect(grown).toMatchObject({
      'turns_total{agent="boss",kind="chat",status="completed"}': 1,
      'skill_calls_total{agent="boss",skill="pid",status="ok"}': 6,
    });
    expect(await scrape(worker)).toMatchObject({ store_up: 1, 'agent_hosts{agent="boss"}': 2 });
  });

  test("tokens reach a gateway that does not call the model, in pieces of any size, and its stop closes the model's connection", async () => {
    const pieces = ['Small, ', `${'é👩'.repeat(20_000)}\0`, ' and the end.'];
    const chat = await gateway.chat();
    const stream = await chat.follow();
    const shown = () => [...stream.texts.values()][0];
    async function* slowly() {
      for (const [index, piece] of pieces.entries()) {
        yield piece;
        await until(() => shown() === pieces.slice(0, index + 1).join(''));
      }
      await hangs();
    }
    const play = stage.play(says(slowly()));
    await both.post(`${chat.path}/messages`, { text: play.text });
    await until(() => shown() === pieces.join(''));
    await gateway.post(`${chat.path}/stop`);
    await until(() => play.requests[0].isClosed);
    expect(await stream.next('end')).toMatchObject({ status: 'stopped', text: pieces.join('') });
  });

  test('ids, racing answers and order hold across replicas, and no reader misses an event', async () => {
    const all = await gateway.follow('/v1/events');
    const chat = await gateway.chat();
    const onBoth = (...request) => Promise.all([gateway, both].map((server) => statusOf(server, 'POST', ...request)));
    const jobs = Array.from({ length: 8 }, (_, n) => `racing-${n}`);
    await Promise.all(
      jobs.map(async (id) => {
        expect(await onBoth('/v1/jobs?wait=true', { id, agent: 'boss', task: stage.play(asks('Who?')).text })).toEqual([
          200, 200,
        ]);
        expect((await onBoth(`/v1/jobs/${id}/answer`, { answer: 'Me' })).sort()).toEqual([202, 409]);
        expect(await onBoth(`${chat.path}/messages`, { id, text: id })).toEqual([202, 202]);
        await both.job(id, 'completed');
      }),
    );
    await chat.idle();
    const asked = (await chat.messages()).filter(({ role }) => role === 'user').map(({ text }) => text);
    expect(asked.toSorted()).toEqual(jobs);
    expect(await chat.replies()).toEqual(asked.map((text) => `Echo: ${text}`));

    const replay = await both.follow('/v1/events');
    await until(() => all.events.length >= 8 * jobs.length && replay.events.length >= 8 * jobs.length);
    expect(all.events).toEqual(replay.events);
  });

  test('a worker story with an approval, a steer and a summary, a fan-out, and a deletion', async () => {
    const chat = await gateway.chat({ agent: 'limited-small' });
    const pages = Array.from({ length: 7 }, () => stage.chore({ result: 'page '.repeat(1000) }).call);
    const task = stage.play(...pages, stage.chore({ result: 'sent' }).callAs('guarded'), finishes('Read.'));
    const job = await both.post('/v1/jobs?wait=true', { chat: chat.id, task: task.text });
    await gateway.post(`/v1/jobs/${job.id}/steer`, { text: 'Be brief.' });
    await gateway.post(`/v1/approvals/${job.pendingApprovals[0].id}`, { approved: true });
    await expect.poll(chat.replies).toEqual(['News: Read.']);
    expect(task.requests.at(-1)).toMatchObject({ summary: expect.any(String), steers: ['Be brief.'] });

    const steps = [{ id: 'each', agent: 'boss', forEach: ['a', 'b', 'c'], task: 'Item' }];
    const run = await (await save(gateway, { steps })).start();
    expect((await ended(both, run)).steps.each.response.content).toEqual(Array(3).fill('Echo: Item'));

    expect(await statusOf(gateway, 'DELETE', chat.path)).toBe(204);
    expect(await statusOf(both, 'GET', `/v1/jobs/${job.id}`)).toBe(404);
  });

  test.each([
    ['killed', () => postgres.crash(), () => postgres.start()],
    ['frozen', () => postgres.signal('SIGSTOP'), () => postgres.signal('SIGCONT')],
  ])(
    'while Postgres is %s requests get 503, and afterwards work and open streams go on with nothing redone',
    async (_, fail, mend) => {
      const hold = gate();
      const chore = stage.chore(() => hold.opened.then(() => ({ result: 'paid' })));
      const play = stage.play(chore.callAs('charge'), 'Paid.');
      const chat = await gateway.chat();
      const stream = await chat.follow();
      await chat.send(play.text);
      await until(() => chore.runs.length);

      await fail();
      hold.open();
      for (const request of [
        ['POST', `${chat.path}/messages`, { text: 'Refused' }],
        ['GET', chat.path],
        ['GET', '/healthz'],
      ]) {
        const { status, body } = await gateway.request(...request);
        expect([status, body.error.message]).toEqual([503, expect.stringContaining('Postgres')]);
      }
      const metrics = await scrape(gateway);
      expect([metrics.store_up, metrics.turns_running]).toEqual([0, undefined]);
      await mend();

      await stream.next('end');
      expect([chore.runs.length, play.requests[1].results]).toEqual([1, ['paid']]);
      expect(await chat.replies()).toEqual(['Paid.']);
      await until(async () =>
        (await Promise.all([gateway, ...workers].map((each) => statusOf(each, 'GET', '/healthz')))).every(
          (status) => status === 200,
        ),
      );
    },
  );

  test('when a replica is killed, another finishes its model calls and skills', async () => {
    both.process.kill('SIGTERM');
    await both.process.exited;
    const chore = stage.chore(hangs, { result: 'done' });
    const [talk, task] = [stage.play(stalls('Lost'), 'Whole.'), stage.play(chore.call, finishes('Finished.'))];
    const chat = await gateway.chat();
    const stream = await chat.follow();
    const { turnId } = await chat.send(talk.text);
    await chat.dispatch(task.text);
    await until(() => chore.runs.length && stream.texts.get(turnId) === 'Lost');
    await both.start();

    await worker.process.kill('SIGKILL');
    await until(() => stream.named('end').length === 2);
    expect([...stream.textsAtEnd.values()]).toEqual(['Whole.', 'News: Finished.']);
    expect(chore.runs[1].idempotencyKey).toBe(chore.runs[0].idempotencyKey);
  });
});
