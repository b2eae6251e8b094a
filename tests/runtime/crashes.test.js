import { execFileSync } from 'node:child_process';
import { rmSync } from 'node:fs';
import { DatabaseSync } from '@photostructure/sqlite';
import { asks, finishes, stalls } from 'evercrew/testing';
import { expect, test } from 'vitest';
import { freeze, until } from '../support/processes.js';
import { startServer } from '../support/server.js';
import { gate, hangs } from '../support/stage.js';

const FAULTS = {
  'kill -9 of the server': (server) => server.process.kill('SIGKILL'),
  async 'kill -9 of everything'(server) {
    await server.process.kill('SIGKILL');
    await server.folder.killTemporal();
  },
  async SIGTERM(server) {
    expect(await server.process.kill('SIGTERM')).toMatchObject({ code: 0, stderr: '' });
    expect(server.folder.temporalPid()).toBeUndefined();
  },
};

/** Each brings work to a bad moment. `last` is a request to make just before the fault, and `check` runs after it. */
const MOMENTS = {
  async midStream({ stage }, chat, stream) {
    const play = stage.play(stalls('Lost words'), 'The whole reply.');
    const { turnId } = await chat.send(play.text);
    await until(() => stream.texts.get(turnId) === 'Lost words');
    return {
      async check() {
        await stream.next('end');
        expect(stream.textsAtEnd.get(turnId)).toBe('The whole reply.');
        expect(play.requests[1].messages).toEqual(play.requests[0].messages);
        return ['The whole reply.'];
      },
    };
  },

  async midSkill(server, chat, stream) {
    const { stage } = server;
    const [done, beside] = [stage.chore({ result: 'a' }), stage.chore({ result: 'b' })];
    const cut = stage.chore(hangs, { result: 'c' });
    const task = stage.play(done.call, { calls: [...beside.call.calls, ...cut.call.calls] }, finishes('abc'));
    const job = await chat.dispatch(task.text);
    const jobStream = await server.follow(`/v1/jobs/${job.id}/events`);
    await until(() => cut.runs.length && jobStream.named('toolResult').length === 2);
    return {
      async check() {
        await stream.next('end');
        expect([done, beside, cut].map(({ runs }) => runs.length)).toEqual([1, 1, 2]);
        expect(cut.runs[1]).toMatchObject({ attempt: 2, idempotencyKey: cut.runs[0].idempotencyKey });
        expect(task.requests.map(({ results }) => results)).toEqual([[], ['a'], ['a', 'b', 'c']]);
        return ['News: abc'];
      },
    };
  },

  async questionOpen(server, chat, stream) {
    const chore = server.stage.chore({ result: 'found' });
    const task = server.stage.play(chore.call, asks('Which?'));
    const job = await chat.dispatch(task.text);
    await stream.next('end');
    return {
      async check() {
        const answer = server.stage.play(finishes('That one.'));
        await server.post(`/v1/jobs/${job.id}/answer`, { answer: answer.text });
        await until(() => stream.named('end').length === 2);
        expect([chore.runs.length, task.requests.length, answer.requests.length]).toEqual([1, 2, 1]);
        expect(answer.requests[0].messages.slice(-3).map(({ content }) => content)).toEqual([
          'found',
          asks('Which?').text,
          answer.text,
        ]);
        return ['News: Which?', 'News: That one.'];
      },
    };
  },

  async midSurfacing({ stage }, chat, stream) {
    const task = stage.play(finishes('Ready.'));
    const surfacing = task.whenSurfaced(stalls('It is'), 'It is ready.');
    await chat.dispatch(task.text);
    await stream.next('content');
    return {
      async check() {
        await stream.next('end');
        expect([task.requests.length, surfacing.requests.length]).toEqual([1, 2]);
        expect(surfacing.requests[1].messages).toEqual(surfacing.requests[0].messages);
        return ['It is ready.'];
      },
    };
  },

  async messageAccepted(_server, chat, stream) {
    return {
      last: () => chat.send('Just in time', 'm'),
      async check() {
        await chat.send('Just in time', 'm');
        await stream.next('end');
        return ['Echo: Just in time'];
      },
    };
  },

  async jobAccepted(server) {
    return {
      last: () => server.post('/v1/jobs', { agent: 'boss', id: 'late', task: 'Just in time' }),
      async check() {
        expect((await server.job('late', 'completed')).result).toBe('Echo: Just in time');
        return [];
      },
    };
  },

  async answerAccepted(server, chat, stream) {
    const job = await chat.dispatch(server.stage.play(asks('Now?')).text);
    await stream.next('end');
    return {
      last: () => server.post(`/v1/jobs/${job.id}/answer`, { answer: 'Yes' }),
      async check() {
        await until(() => stream.named('end').length === 2);
        expect(stream.named('WorkerAnswered')).toHaveLength(1);
        return ['News: Now?', 'News: Echo: Yes'];
      },
    };
  },

  async cancelAccepted(server, chat, stream) {
    const chore = server.stage.chore(hangs);
    const job = await chat.dispatch(server.stage.play(chore.call).text);
    await until(() => chore.runs.length);
    return {
      last: () => server.post(`/v1/jobs/${job.id}/cancel`),
      async check() {
        const { workflow } = await server.temporal();
        expect(await workflow.getHandle(job.workflowId).result()).toMatchObject({ status: 'cancelled' });
        await stream.next('WorkerCancelled');
        expect(chore.runs).toHaveLength(1);
        return [];
      },
    };
  },
};

test.each(Object.keys(FAULTS))('after %s nothing is lost, redone or shown twice', async (fault) => {
  const server = await startServer();
  const moments = await Promise.all(
    Object.entries(MOMENTS).map(async ([name, prepare]) => {
      const chat = await server.chat();
      const stream = await chat.follow();
      return { name, chat, stream, ...(await prepare(server, chat, stream)) };
    }),
  );
  await Promise.all(moments.map(({ last }) => last?.()));
  await FAULTS[fault](server);
  await server.start();

  for (const { name, chat, stream, check } of moments) {
    await stream.connect();
    const expected = [...(await check()), 'Echo: And now?'];
    const { turnId } = await chat.ask('And now?');
    await until(() => stream.textsAtEnd.has(turnId));
    expect(await chat.replies(), name).toEqual(expected);
    expect([...stream.textsAtEnd.values()], name).toEqual(expected);

    const replay = await chat.follow();
    await until(() => replay.textsAtEnd.has(turnId));
    const stored = ({ events }) => events.filter(({ id }) => id !== undefined);
    expect(stored(stream), name).toEqual(stored(replay));
    expect(stream.named('start'), name).toHaveLength(expected.length);
  }
});

test('work that Temporal never heard of, or has lost, goes on from the store', async () => {
  const server = await startServer();
  const { stage, folder } = server;
  const chat = await server.chat();
  const [done, cut] = [stage.chore({ result: 'a' }), stage.chore(hangs, { result: 'b' })];
  await chat.dispatch(stage.play(done.call, cut.call, finishes('ab')).text);
  await until(() => cut.runs.length);

  // A frozen Temporal takes no signal, so this message exists only as a row.
  await freeze(folder.temporalPid());
  await chat.send('Unsent');
  await FAULTS['kill -9 of everything'](server);
  rmSync(`${folder.dataDir}/temporal`, { recursive: true });
  await server.start();

  await expect.poll(chat.replies).toEqual(['Echo: Unsent', 'News: ab']);
  expect([done.runs.length, cut.runs.length]).toEqual([1, 2]);
});

test('a call that has been cut off eleven times is not run again, and the model is told so', async () => {
  const server = await startServer();
  const chores = [server.stage.chore(hangs, { result: 'Last chance.' }), server.stage.chore(hangs)];
  const play = server.stage.play({ calls: chores.flatMap(({ call }) => call.calls) }, 'Done.');
  await (await server.chat()).send(play.text);
  await until(() => chores.every(({ runs }) => runs.length));
  await FAULTS.SIGTERM(server);
  // As ten and eleven restarts would have left them.
  new DatabaseSync(`${server.folder.dataDir}/evercrew.db`).exec('update calls set starts = 10 + position');
  await server.start();

  await until(() => play.requests.length === 2);
  expect(play.requests[1].results).toEqual([
    'Last chance.',
    { error: expect.stringContaining('11 times, and is not run again') },
  ]);
  expect(chores.map(({ runs }) => runs.map(({ attempt }) => attempt))).toEqual([[1, 11], [1]]);
});

test('when the embedded Temporal dies it is restarted, and work goes on', async () => {
  const server = await startServer();
  const chat = await server.chat();
  const job = await server.post('/v1/jobs?wait=true', { chat: chat.id, task: server.stage.play(asks('There?')).text });
  await chat.idle();
  await server.folder.killTemporal();
  await until(
    async () => (await server.request('POST', `/v1/jobs/${job.id}/answer`, { answer: 'Here' })).status === 202,
  );
  await expect.poll(chat.replies).toEqual(['News: There?', 'News: Echo: Here']);
});

test.runIf(process.platform === 'linux')(
  'a disk that takes no more is a clear 503, and work goes on once it does',
  async () => {
    const server = await startServer();
    const hold = gate();
    const chore = server.stage.chore(() => hold.opened.then(() => ({ result: 'paid' })));
    const chat = await server.chat();
    await chat.send(server.stage.play(chore.callAs('charge'), 'Paid.').text);
    await until(() => chore.runs.length);

    const limitFiles = (bytes) => execFileSync('prlimit', [`--pid=${server.process.pid}`, `--fsize=${bytes}:`]);
    limitFiles(0);
    hold.open();
    for (const request of [
      ['POST', `${chat.path}/messages`, { text: 'Refused' }],
      ['GET', '/healthz'],
    ]) {
      const { status, body } = await server.request(...request);
      expect([status, body.error.message]).toEqual([503, expect.stringContaining('full')]);
    }
    expect(await chat.messages()).toHaveLength(1);

    limitFiles('unlimited');
    await chat.ask('Again');
    expect([await chat.replies(), chore.runs.length]).toEqual([['Paid.', 'Echo: Again'], 1]);
    expect(new DatabaseSync(`${server.folder.dataDir}/evercrew.db`).prepare('pragma integrity_check').get()).toEqual({
      integrity_check: 'ok',
    });
  },
);
