// The topology of docker-compose.yml as plain processes: Postgres, a Temporal service, and replicas that share nothing else.

import { join } from 'node:path';
import { Agent, SwarmClient } from 'evercrew/swarm';
import { asks, finishes, says, stalls } from 'evercrew/testing';
import { afterAll, describe, expect, onTestFinished, test } from 'vitest';
import { ended, save } from '../support/pipelines.js';
import { sharedPostgres } from '../support/postgres.js';
import { freeze, isRunning, ROOT, until, workspace } from '../support/processes.js';
import { agentInfo, flush, join as joinSwarm } from '../support/raw-socket.js';
import { sharedServer } from '../support/server.js';
import { gate, hangs, startStage } from '../support/stage.js';
import { growth, scrape, traced } from '../support/telemetry.js';
import { startTemporal } from '../support/temporal.js';

const KID = {
  'agents/kid/manifest.json': JSON.stringify({ name: 'kid', entryPoint: 'index.mjs' }),
  'agents/kid/index.mjs': `import { Agent } from 'evercrew/swarm';
    const agent = new Agent({ name: 'kid' });
    agent.registerDefaultTaskHandler(() => ({ pid: process.pid, token: process.env.EVERCREW_AGENT_TOKEN }));
    await agent.connect();`,
};
const START_KID = { action: 'start', agentName: 'kid' };

const postgres = await sharedPostgres('the tests of replicas');
const { stage, database, gateway, workers } = postgres ? await startCluster() : {};

async function startCluster() {
  const stage = await startStage();
  afterAll(() => stage.close());
  const temporal = await startTemporal({ onFinished: afterAll });
  const database = await postgres.database();
  const env = { ...temporal.env, EVERCREW_DATABASE_URL: database.url };
  env.NODE_OPTIONS = `--import=${new URL('../fixtures/tracing.js', import.meta.url)}`;
  // They start together, on an empty database.
  const [gateway, ...workers] = await Promise.all(
    ['gateway', 'all', 'worker'].map((role) =>
      sharedServer({
        stage,
        env,
        flags: ['--role', role],
        folder: workspace(KID, afterAll),
        module: join(ROOT, 'tests/fixtures/whole-crew.js'),
      }),
    ),
  );
  return { stage, database, gateway, workers };
}

const statusOf = async (server, ...request) => (await server.request(...request)).status;

const upTo = (count) => Array.from({ length: count }, (_, index) => index);
const member = (server, name, more) => joinSwarm(server, name, { acks: true, ...more });
const notesOf = (raw) => raw.ofType('note').map(({ content }) => content);
const sendNotes = (from, recipient, contents) =>
  Promise.all(contents.map((content) => from.tell({ type: 'note', recipient, content })));
const useAgents = async (raw, params) => (await raw.service('agent', params)).content;

function sdk(Class, server, name) {
  const instance = new Class({ ...(name && { name }), orchestratorUrl: server.url });
  onTestFinished(() => instance.disconnect({ timeoutMs: 1 }));
  return instance;
}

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

  test('a NUL, which Postgres refuses, is no server error in any path or query', async () => {
    await gateway.request('PUT', '/v1/pipelines/nul', { steps: [{ id: 'a', agent: 'plain', task: 'Hi' }] });
    const run = await gateway.post('/v1/pipelines/nul/runs?wait=true', {});
    const ids = { runs: run.id, jobs: run.steps.a.jobId, chats: (await gateway.chat()).id };
    const paths = Object.entries((await gateway.get('/openapi.json')).paths).flatMap(([path, { get }]) =>
      (get?.parameters ?? []).flatMap(({ name, in: place }) => {
        if (place === 'path') return path.replace(/\{\w+\}/, 'a%00');
        return place === 'query' ? `${path.replace(/\{\w+\}/, ids[path.split('/')[2]])}?${name}=a%00` : [];
      }),
    );
    const failed = [];
    for (const path of paths) if ((await statusOf(gateway, 'GET', path)) >= 500) failed.push(path);
    expect([paths.length > 50, failed]).toEqual([true, []]);
  });

  test("an agent's connections to two replicas share its mail, and it is online until the last has left", async () => {
    const [here, there, from] = [await member(gateway, 'pair'), await member(both, 'pair'), await member(both, 'from')];
    await here.tell({ type: 'subscribe', content: { topic: 'news' } });
    await sendNotes(from, 'pair', upTo(8));
    for (const content of [8, 9]) await from.tell({ type: 'note', content, metadata: { topic: 'news' } });
    await until(() => notesOf(here).length + notesOf(there).length === 10);
    expect([notesOf(here), notesOf(there)]).toEqual([
      [1, 3, 5, 7, 9],
      [0, 2, 4, 6, 8],
    ]);

    await there.ack(...there.ofType('note').slice(0, 2));
    await there.close();
    await expect.poll(() => notesOf(here).slice(5)).toEqual([4, 6, 8]);
    expect(await agentInfo(both, 'pair')).toMatchObject({ status: 'online', mail: { waiting: 8 } });
    await here.close();
    await until(async () => (await agentInfo(both, 'pair')).status === 'offline');
  });

  test.each(['the same', 'another'])(
    'an agent that reconnects to %s replica before its old connection has closed gets its mail in order',
    async (which) => {
      const [old, from] = [await member(gateway, which, { instance: 'one' }), await member(both, 'from')];
      await sendNotes(from, which, [0, 1]);
      await until(() => notesOf(old).length === 2);
      const next = await member(which === 'another' ? both : gateway, which, { instance: 'one' });
      await sendNotes(from, which, [2, 3]);
      await expect.poll(() => notesOf(next)).toEqual(upTo(4));
      expect([await old.closed, notesOf(old)]).toEqual([1012, [0, 1]]);
    },
  );

  test.each(['the same', 'another'])(
    'a restarted agent whose old connection to %s replica has gone silent gets its mail in order',
    async (which) => {
      const name = `restarted on ${which}`;
      const [old, from] = [await member(gateway, name), await member(both, 'from')];
      old.socket.pause();
      const next = await member(which === 'another' ? both : gateway, name);
      await sendNotes(from, name, upTo(4));
      await flush(from, await member(both, 'bystander'));
      old.socket.terminate();
      await expect.poll(() => notesOf(next)).toEqual(upTo(4));
    },
  );

  test('requests, replies, cancellations and the forgetting of an agent cross replicas', async () => {
    const [caller, callee] = [await member(gateway, 'caller'), await member(both, 'callee')];
    const asked = caller.ask({ type: 'question', recipient: 'callee' });
    await callee.tell({ type: 'answer', requestId: (await callee.next('question')).id, content: 42 });
    expect(await asked).toMatchObject({ sender: 'callee', content: 42 });

    const task = await gateway.post('/v1/agents/callee/tasks', { taskData: {} });
    await callee.next('task.execute');
    await gateway.post(`/v1/tasks/${task.id}/cancel`);
    expect((await callee.next('swarm.cancel')).content.id).toBe(task.id);
    expect(await statusOf(gateway, 'DELETE', '/v1/agents/callee')).toBe(204);
    expect(await callee.closed).toBe(1012);
  });

  test('a live stream reaches one connection of each agent on any replica, and ends if its writer goes', async () => {
    const [writer, near] = [await member(gateway, 'writer'), await member(gateway, 'near')];
    const [far, spare] = [await member(both, 'far'), await member(gateway, 'far')];
    const pieces = ['small', `${'é👩'.repeat(20_000)}\0`];
    const metadata = { streamId: 's' };
    await writer.tell({ type: 'stream.start', metadata });
    for (const content of pieces) await writer.tell({ type: 'stream.data', metadata, content });
    await writer.close();
    for (const reader of [near, far]) {
      expect(await reader.next('stream.end')).toMatchObject({ sender: 'writer', error: 'The sender went away.' });
      expect(reader.ofType('stream.data').map(({ content }) => content)).toEqual(pieces);
    }
    expect(spare.ofType('stream.start')).toEqual([]);
    await expect.poll(() => postgres.query(database.name, 'select seq from relayed')).toEqual([]);
  });

  test("a child's token and name are known to every replica, and its parent can move to another and stop it", async () => {
    const start = { id: 'start', type: 'service.request', content: { service: 'agent', params: START_KID } };
    const { id } = (await (await member(both, 'parent', { instance: 'one' })).call(start)).content;
    const parent = await member(gateway, 'parent', { instance: 'one' });
    expect((await parent.call(start)).content).toEqual({ id });
    const { pid, token } = (await gateway.post(`/v1/agents/${id}/tasks?wait=true`, { taskData: {} })).result;

    await expect(member(gateway, id)).rejects.toThrow('belongs to a child agent');
    await expect(member(gateway, 'other', { token })).rejects.toThrow('not for the name');
    expect(await useAgents(parent, { action: 'stop', agentId: id })).toEqual({ stopped: true });
    expect([isRunning(pid), await agentInfo(gateway, id)]).toEqual([false, undefined]);
  });

  test("a frozen replica's mail, requests and streams are taken over, and it lets go of them when it wakes", async () => {
    const [stuck, from] = [await member(both, 'shift'), await member(gateway, 'from')];
    const { id } = await useAgents(stuck, START_KID);
    const { pid } = (await gateway.post(`/v1/agents/${id}/tasks?wait=true`, { taskData: {} })).result;
    await stuck.tell({ type: 'stream.start', metadata: { streamId: 'live' } });
    await stuck.tell({ type: 'stream.start', recipient: 'from', metadata: { streamId: 'stored' } });
    await sendNotes(from, 'shift', [0, 1]);
    const asked = from.ask({ type: 'question', recipient: 'shift' });
    await stuck.next('question');
    const relief = await member(gateway, 'shift');

    await freeze(both.process.pid);
    try {
      await relief.tell({ type: 'answer', requestId: (await relief.next('question')).id, content: 'relief' });
      expect([(await asked).content, notesOf(relief)]).toEqual(['relief', [0, 1]]);
      await until(() => from.ofType('stream.end').filter(({ error }) => error).length === 2);
      expect(await agentInfo(gateway, id)).toBeUndefined();
    } finally {
      process.kill(both.process.pid, 'SIGCONT');
    }
    expect(await stuck.closed).toBe(1012);
    await until(() => !isRunning(pid));
    await flush(from, await member(both, 'newcomer'));
  });

  test.each([
    ['killed', () => postgres.crash(), () => postgres.start()],
    ['frozen', () => postgres.signal('SIGSTOP'), () => postgres.signal('SIGCONT')],
  ])(
    'while Postgres is %s requests get 503, and afterwards work, open streams and the swarm go on with nothing redone',
    async (how, fail, mend) => {
      const hold = gate();
      const chore = stage.chore(() => hold.opened.then(() => ({ result: 'paid' })));
      const play = stage.play(chore.callAs('charge'), 'Paid.');
      const chat = await gateway.chat();
      const stream = await chat.follow();
      await chat.send(play.text);
      await until(() => chore.runs.length);
      const [writer, reader] = [sdk(Agent, gateway, `writer-${how}`), sdk(Agent, both, `reader-${how}`)];
      const client = sdk(SwarmClient, gateway);
      const heard = [];
      reader.on('message:note', ({ content }) => heard.push(content));
      reader.registerDefaultTaskHandler(() => heard.push('task') && hold.opened.then(() => 'done'));
      await Promise.all([writer, reader, client].map((each) => each.connect()));
      const task = client.sendTask(reader.id, {}, 100_000);
      await until(() => heard.length);
      const note = (content) => writer.send({ type: 'note', recipient: reader.id, content });
      const sends = upTo(100).map(note);
      await sends[0];

      await fail();
      hold.open();
      sends.push(note('meanwhile'));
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
      await Promise.all(sends);
      expect(await task).toBe('done');
      await until(async () => (await agentInfo(both, reader.id)).mail.waiting === 0);
      expect(heard).toEqual(['task', ...upTo(100), 'meanwhile']);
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

  test("when a replica is killed, its agents go offline, and their mail goes to another's connections", async () => {
    const [lost, from] = [await member(both, 'last'), await member(gateway, 'from'), await member(both, 'alone')];
    await sendNotes(from, 'last', upTo(3));
    await until(() => notesOf(lost).length === 3);
    await lost.ack(lost.ofType('note')[0]);
    const relief = await member(gateway, 'last');

    await member(both, 'reborn');
    await sendNotes(from, 'reborn', [0, 1]);

    await both.process.kill('SIGKILL');
    // A new process of this agent comes before anyone has missed the replica.
    const reborn = await member(gateway, 'reborn');
    await sendNotes(from, 'reborn', [2, 3]);
    await expect.poll(() => notesOf(relief)).toEqual([1, 2]);
    await expect.poll(() => notesOf(reborn)).toEqual(upTo(4));
    expect([await agentInfo(gateway, 'last'), await agentInfo(gateway, 'alone')]).toMatchObject([
      { status: 'online' },
      { status: 'offline' },
    ]);
  });
});
