import { join } from 'node:path';
import { DatabaseSync } from '@photostructure/sqlite';
import { asks, calls, dispatches, finishes, stalls } from 'evercrew/testing';
import { expect, onTestFinished, test } from 'vitest';
import { until, workspace } from '../../support/processes.js';
import { startServer } from '../../support/server.js';
import { gate, hangs, startStage } from '../../support/stage.js';

const HEAD = `
import { Agent, TAgentMode, TLLMEvent, WorkerJob } from 'evercrew';
const agent = new Agent({ name: process.env.NAME ?? 'Script', model: 'm', mode: [TAgentMode.PLANNER, TAgentMode.WORKER] });
agent.addSkill({
  name: 'work',
  description: 'Does a chore.',
  process: async ({ name }, { signal, idempotencyKey }) => {
    const body = JSON.stringify({ name, idempotencyKey });
    return (await (await fetch(process.env.SKILL_HOST, { method: 'POST', body, signal })).json()).result;
  },
});
const [text] = process.argv.slice(2);
`;

async function setUp(body) {
  const stage = await startStage();
  onTestFinished(() => stage.close());
  const folder = workspace({ 'script.mjs': HEAD + body });
  const start = (text, env) => folder.node(['script.mjs', ...(text ? [text] : [])], { ...stage.env, ...env });
  const threads = () => {
    const db = new DatabaseSync(join(folder.dataDir, 'evercrew.db'), { readOnly: true, timeout: 10_000 });
    return db
      .prepare('select id from threads')
      .all()
      .map(({ id }) => id);
  };
  return { stage, folder, start, threads };
}

const quietly = (stdout) => ({ code: 0, signal: null, stdout, stderr: '' });

test('a script prints nothing of its own, ends once its jobs have surfaced or wait, and leaves nothing behind', async () => {
  const { stage, folder, start, threads } = await setUp(`
    const chat = agent.chat();
    chat.on(TLLMEvent.End, (end) => console.log(end.text));
    chat.prompt(text);
  `);
  const answered = gate();
  const tasks = [stage.play(() => answered.opened.then(() => finishes('Result.'))), stage.play(asks('Question?'))];
  const script = start(stage.play(dispatches(...tasks.map(({ text }) => text)), 'Started.').text);
  await script.printed('Question');
  answered.open();

  expect(await script.exited).toEqual(quietly('Started.\nNews: Question?\nNews: Result.\n'));
  expect([folder.temporalPid(), threads()]).toEqual([undefined, []]);
});

test('a script whose workers have been paused goes on when it is prompted again', async () => {
  const { start } = await setUp(`
    console.log(await agent.prompt('One'));
    // A pipe is held open unseen, and the workflow thread is gone once the workers have stopped.
    const pipe = new (await import('node:net')).Socket({ fd: 0 }).resume();
    await new Promise((resolve) => {
      const timer = setInterval(() => process.getActiveResourcesInfo().includes('MessagePort') || resolve(clearInterval(timer)), 20);
      timer.unref();
    });
    pipe.destroy();
    console.log(await agent.prompt('Two'));
  `);
  expect(await start().exited).toEqual(quietly('Echo: One\nEcho: Two\n'));
});

test('a program killed mid-job and run again finishes the job and keeps its plan, and its listeners hear of it once', async () => {
  const { stage, folder, start } = await setUp(`
    for (const name of ['WorkerDispatched', 'WorkerCompleted', 'TasksAdded']) agent.on(name, () => console.log(name));
    const chat = agent.chat('mine');
    chat.on('end', (end) => console.log(end.text));
    if (text) await chat.prompt(text).then(() => console.log('Answered.'));
    else if (process.env.PLAN) console.log(JSON.stringify((await chat.info()).plan));
  `);
  const [done, cut] = [stage.chore({ result: 'a' }), stage.chore(hangs, { result: 'b' })];
  const task = stage.play(done.call, cut.call, finishes('ab'));
  const plan = calls('_sre_Plan_Tasks', { tasksList: { t: 'The task' } });
  const first = start(
    stage.play(plan, calls('_sre_Worker_Dispatch', { task: task.text, taskId: 't' }), 'Started.').text,
  );
  await first.printed('Answered');
  await until(() => cut.runs.length);
  expect((await first.kill('SIGKILL')).stdout).toBe('TasksAdded\nWorkerDispatched\nStarted.\nAnswered.\n');

  expect(await start().exited).toEqual(quietly('WorkerCompleted\nNews: ab\n'));
  expect(await start('', { PLAN: '1' }).exited).toEqual(
    quietly('{"t":{"description":"The task","status":"completed"}}\n'),
  );
  expect([done.runs.length, cut.runs[1].idempotencyKey]).toEqual([1, cut.runs[0].idempotencyKey]);
  expect(folder.temporalPid()).toBeUndefined();
});

test('a throwaway chat ends with its program: at exit, at Ctrl-C, or after a crash at the next start', async () => {
  const { stage, folder, start, threads } = await setUp(`
    process.on('SIGUSR2', () => process.exit(3));
    console.log(await agent.chat().prompt(text));
  `);
  const tasks = [];
  async function interrupt(signal) {
    const task = stage.play(stalls());
    tasks.push(task);
    const script = start(stage.play(dispatches(task.text), 'Started.').text);
    await script.printed('Started');
    await until(() => task.requests.length);
    return script.kill(signal);
  }

  expect(await interrupt('SIGUSR2')).toMatchObject({ code: 3, stderr: '' });
  expect([folder.temporalPid(), threads()]).toEqual([undefined, []]);
  expect(await interrupt('SIGINT')).toMatchObject({ signal: 'SIGINT', stderr: '' });
  expect([folder.temporalPid(), threads()]).toEqual([undefined, []]);
  await interrupt('SIGKILL');
  expect(threads()).toHaveLength(2);

  expect(await start('Hello').exited).toEqual(quietly('Echo: Hello\n'));
  expect([folder.temporalPid(), threads()]).toEqual([undefined, []]);
  expect(tasks.map(({ requests }) => requests.length)).toEqual([1, 1, 1]);
});

test('programs that start at the same moment share one Temporal server, whichever leaves first', async () => {
  const { stage, folder, start } = await setUp('console.log(await agent.prompt(text));');
  const holds = [gate(), gate(), gate()];
  const plays = holds.map((hold, index) =>
    stage.play(() => hold.opened.then(() => stage.chore({}).call), `Reply ${index}`),
  );
  const scripts = plays.map((play, index) => start(play.text, { NAME: index === 0 ? 'Other' : 'Script' }));
  await until(() => plays.every(({ requests }) => requests.length));
  const pid = folder.temporalPid();

  for (const [index, script] of scripts.entries()) {
    expect(folder.temporalPid()).toBe(pid);
    holds[index].open();
    expect(await script.exited).toEqual(quietly(`Reply ${index}\n`));
  }
  expect(folder.temporalPid()).toBeUndefined();
});

test("a script beside a server does not wait for the server's work", async () => {
  const { stage, folder, start } = await setUp('console.log(await agent.prompt(text));');
  const server = await startServer({ stage, folder });
  const endless = stage.play(stalls());
  await server.post('/v1/jobs', { agent: 'planner', task: endless.text });
  await until(() => endless.requests.length);
  expect(await start('Hello', { NAME: 'Planner' }).exited).toEqual(quietly('Echo: Hello\n'));
  expect(endless.requests[0].isClosed).toBe(false);
});

test('start() holds the process open until close()', async () => {
  const { folder, start } = await setUp(`
    await agent.start();
    process.once('SIGUSR2', () => agent.close().then(() => console.log('Closed.')));
    setTimeout(() => console.log('Still here.'), 1000).unref();
  `);
  const script = start();
  await script.printed('Still here');
  expect(await script.kill('SIGUSR2')).toEqual(quietly('Still here.\nClosed.\n'));
  expect(folder.temporalPid()).toBeUndefined();
});

test('a readline program shows replies and surfaced results through listeners on the chat, and ends with its input', async () => {
  const { stage, start } = await setUp(`
    const lines = (await import('node:readline')).createInterface({ input: process.stdin, output: process.stdout, prompt: '> ' });
    const chat = agent.chat({ persist: false });
    chat.on(TLLMEvent.Content, (piece) => process.stdout.write(piece));
    chat.on(TLLMEvent.End, () => lines.prompt());
    lines.on('line', (line) => chat.prompt(line).stream());
    lines.prompt();
  `);
  const script = start();
  script.stdin.write(`${stage.play(dispatches(stage.play(finishes('Found.')).text), 'Started.').text}\n`);
  await script.printed(/Found\.> /);
  script.stdin.end('Thanks\nBye\n');
  expect(await script.exited).toEqual(quietly('> Started.> News: Found.> Echo: Thanks> Echo: Bye> '));
});

test('a script closes during a long wait, and a later run that notifies the call stays for its end', async () => {
  const { stage, start } = await setUp(`
    agent.addSkill({
      name: 'listen',
      description: 'Waits.',
      process: async (_, { step, waitFor }) => [await step('a', () => console.log('Step.') ?? 1), await waitFor('k', { timeout: '7d' })],
    });
    if (text === 'look') console.log((await agent.jobs.get('long')).waitingFor.reason);
    else if (text === 'notify') {
      agent.on('WorkerCompleted', ({ result }) => console.log(result));
      await agent.notify('k', 2);
    } else {
      await agent.jobs.dispatch(text, { id: 'long' });
      while (!(await agent.jobs.get('long')).waitingFor) await new Promise((resolve) => setTimeout(resolve, 50));
      await agent.close();
    }
  `);
  const { text } = stage.play(calls('listen'), ({ results }) => finishes(JSON.stringify(results[0])));
  expect(await start(text).exited).toEqual(quietly('Step.\n'));
  expect(await start('look').exited).toEqual(quietly('notification\n'));
  expect(await start('notify').exited).toEqual(quietly('[1,2]\n'));
});
