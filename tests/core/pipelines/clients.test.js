import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { Orchestrator, RunError, SwarmError } from 'evercrew/swarm';
import { asks } from 'evercrew/testing';
import { describe, expect, onTestFinished, test } from 'vitest';
import { commandIn, deadPort, expectExplained } from '../../cli/helpers.js';
import { onTerminal } from '../../cli/terminal.js';
import { aborted, remoteAgent, save } from '../../support/pipelines.js';
import { until } from '../../support/processes.js';
import { sharedServer } from '../../support/server.js';
import { gate } from '../../support/stage.js';

const token = 'the-token';
const env = { EVERCREW_TOKEN: token };
const server = await sharedServer({ env: { ...env, EVERCREW_MAX_ITEMS: '5' } });
const { folder, stage } = server;
const remote = (respond) => remoteAgent(server, respond, { security: { authToken: token } });
const runsOf = async (name) => (await server.get(`/v1/runs?pipeline=${name}`)).runs;
const failureOf = (promise) =>
  promise.then(
    () => expect.unreachable(),
    (error) => error,
  );

describe('evercrew pipelines', () => {
  const command = commandIn(folder, env);
  const pipelines = (line, options) => command.run(['pipelines', ...line.split(' ')], options);
  const ok = (line) => command.ok('pipelines', ...line.split(' '));

  test('saves, lists, runs with each kind of input, shows and deletes', async () => {
    const { step, asked } = await remote((n) => n * 2);
    const definition = { name: 'double', steps: [step('each', '{{item}}', { forEach: '{{input}}' })] };
    folder.write('double.json', JSON.stringify(definition));
    folder.write('numbers.yaml', '- 1\n- 2\n');

    expect(await ok('save double.json')).toBe('Saved double, with 1 step.\n');
    expect(await command.ok('pipelines')).toMatch(/^PIPELINE +STEPS .*\ndouble +1 +- /);
    const first = await pipelines('run double --input [1,2] --id twice');
    expect([first.code, JSON.parse(first.stdout)]).toEqual([0, [2, 4]]);
    expect(first.stderr).toMatch(/^Run twice of double\neach started\n(.*\n)*each completed after \S+: 2\/2 items\n$/);
    // The same id with other input would be refused.
    expect(await ok('run double --input numbers.yaml --id twice --no-wait')).toBe('twice\n');
    const again = await pipelines('run double --input - --id twice --json', { input: '\ufeff[1,\r\n2]' });
    expect(JSON.parse(again.stdout)).toMatchObject({ id: 'twice', status: 'completed', output: [2, 4] });
    expect(asked).toHaveLength(2);

    expect(await ok('runs double')).toMatch(/\ntwice +double +completed +1\/1 /);
    expect(await ok('show twice')).toMatch(/\neach +completed +\S+ +2\/2 items\n\nOutput\n\[/);
    expect(JSON.parse(await ok('show double'))).toEqual(definition);
    expect(await ok('delete double')).toBe('Deleted double.\n');
    expectExplained(await pipelines('run double'), /There is no pipeline "double"/);
    expectExplained(await pipelines('run double --input {a:1}'), /The input is not valid JSON/);
    expectExplained(await pipelines('run double --input gone.json'), /there is no file "gone.json"/);
  });

  test('what only the server can refuse is given its line too', async () => {
    await save(server, { name: 'outer', steps: [{ id: 'in', pipeline: 'inner' }] });
    folder.write('inner.yaml', 'name: inner\nsteps:\n  - id: out\n    pipeline: outer\n');
    const wide = (id) => `  - id: ${id}\n    pipeline: other\n    forEach: [1, 2, 3, 4, 5, 6]\n`;
    folder.write('wide.yaml', `name: wide\nsteps:\n${wide('a')}${wide('b')}`);

    expect(await pipelines('save inner.yaml')).toMatchObject({
      code: 1,
      stderr: 'inner.yaml, line 4: Step "out": "pipeline" makes the pipeline reach itself: inner → outer → inner.\n',
    });
    const tooWide = '"forEach" has more than the limit of 5 (EVERCREW_MAX_ITEMS).\n';
    expect((await pipelines('save wide.yaml')).stderr).toBe(
      `wide.yaml, line 5: Step "a": ${tooWide}wide.yaml, line 8: Step "b": ${tooWide}`,
    );
  });

  test('a failed run gives 1, and its retry tells only what is new', async () => {
    const { step, asked } = await remote((content) =>
      asked.length === 2 ? Promise.reject(new Error('No disk')) : content,
    );
    const { name } = await save(server, { steps: [step('a', 'A'), step('b', 'B', { dependsOn: ['a'] })] });

    const failed = await pipelines(`run ${name} --id shaky`);
    expect(failed).toMatchObject({ code: 1, stdout: '' });
    expect(failed.stderr).toMatch(/shaky failed\. Step "b" failed: .*No disk\n.*evercrew pipelines retry shaky\n$/);
    const retried = await pipelines('retry shaky');
    expect(retried).toMatchObject({ code: 0, stdout: 'B\n' });
    expect(retried.stderr).toMatch(/^Run shaky of \S+\na completed .*\nb started\nb completed .*\n$/);
    expect(asked).toEqual(['A', 'B', 'B']);
  });

  test('it says what a step waits for, and gives 1 when the run is cancelled', async () => {
    const { step, agent } = await remote();
    await agent.disconnect();
    const { name } = await save(server, { steps: [step('a', 1)] });

    const running = command.start(['pipelines', 'run', name, '--id', 'stuck']);
    await until(() => /a: Waiting for its agent.*not connected/.test(running.stderr));
    expect(await ok('cancel stuck')).toBe('Cancelled stuck.\n');
    expect(await running.exited).toMatchObject({ code: 1, stderr: expect.stringContaining('stuck was cancelled.') });
  });

  test('a terminal shows each step as it moves, and a question with the way to answer it', async () => {
    const held = gate();
    const { step } = await remote((n) => (n === 2 ? held.opened : n));
    const play = stage.play(asks('Which year?'));
    const steps = [
      step('wide', '{{item}}', { forEach: [1, 2] }),
      { id: 'ask', agent: 'plain', task: play.text },
      step('last', '{{ask.response.content}}', { dependsOn: ['wide'] }),
    ];
    const { name } = await save(server, { steps });

    const terminal = onTerminal(folder, ['pipelines', 'run', name, '--id', 'live'], { env });
    await terminal.shows(/wide \S+ 1\/2 items\n. ask \S+ Waiting for an answer\n· last/);
    const [, jobId] = /\? ask asks: Which year\?\n +To answer: evercrew jobs answer (\S+) "TEXT"/.exec(
      terminal.screen.text,
    );
    expect((await pipelines('show live')).stderr).toContain(
      `ask asks: Which year?\nTo answer: evercrew jobs answer ${jobId}`,
    );
    const byNpx = await command.run(['pipelines', 'show', 'live'], { env: { npm_lifecycle_script: "'evercrew'" } });
    expect(byNpx.stderr).toContain(`To answer: npx evercrew jobs answer ${jobId}`);
    await command.ok('jobs', 'answer', jobId, '2026');
    await terminal.shows('✓ ask completed');
    held.open();
    expect((await terminal.child.exited).code).toBe(0);
    expect(terminal.screen.text).toMatch(/✓ wide completed .*: 2\/2 items\n✓ last completed .*\nEcho: 2026/);
  });
});

describe('Orchestrator', () => {
  const connect = (options) => new Orchestrator({ orchestratorUrl: server.url, token, ...options });

  test('a program registers a chain, runs it and ends by itself', async () => {
    const { step } = await remote((content) => ({ saw: content }));
    const steps = [step('one', '{{input.n}}'), step('two', '{{one.response.content}}', { dependsOn: ['one'] })];
    folder.write(
      'chain.mjs',
      `import { Orchestrator } from 'evercrew/swarm';
      const orchestrator = new Orchestrator();
      orchestrator.registerWorkflow(${JSON.stringify({ name: 'chain', steps })});
      console.log(JSON.stringify(await orchestrator.executeWorkflow('chain', { n: 1 })));`,
    );
    const program = folder.node(['chain.mjs'], { ...env, EVERCREW_URL: server.url.replace('http', 'ws') });
    const { code, stdout, stderr } = await program.exited;
    expect(code, stderr).toBe(0);
    expect(JSON.parse(stdout)).toMatchObject({ status: 'completed', output: { saw: { saw: 1 } } });
  });

  test('a run that fails or is cancelled rejects with the run, and a signal ends only the waiting', async () => {
    const { step } = await remote((_, signal) => aborted(signal));
    const orchestrator = connect();
    await orchestrator.registerWorkflow({ name: 'endless', steps: [step('a', '{{input.x}}')] });

    const failure = await failureOf(orchestrator.executeWorkflow('endless'));
    expect(failure).toBeInstanceOf(RunError);
    expect(failure).toMatchObject({ code: 'RUN_FAILED', run: { steps: { a: { status: 'failed' } } } });
    expect(failure.message).toContain('"input.x" is missing');

    const waiting = new AbortController();
    const execute = (options) => failureOf(orchestrator.executeWorkflow('endless', { x: 1 }, { id: 'e', ...options }));
    const [impatient, patient] = [execute({ signal: waiting.signal }), execute()];
    await until(async () => (await runsOf('endless')).length === 2);
    waiting.abort(new Error('Enough'));
    expect((await impatient).message).toBe('Enough');
    await server.post('/v1/runs/e/cancel', {});
    expect(await patient).toMatchObject({ code: 'RUN_CANCELLED', run: { id: 'e', status: 'cancelled' } });
  });

  test('each refusal is a SwarmError with a code', async () => {
    const nowhere = { orchestratorUrl: `http://127.0.0.1:${await deadPort(onTestFinished)}`, connectTimeoutMs: 1 };
    for (const [attempt, code, text] of [
      [() => connect().registerWorkflow({ steps: [] }), 'VALIDATION_ERROR', '"name"'],
      [() => connect().registerWorkflow({ name: 'p', steps: [{ id: 'a' }] }), 'VALIDATION_ERROR', 'Step "a"'],
      [() => connect().executeWorkflow('p', { f() {} }), 'VALIDATION_ERROR', '"f" is a function'],
      [() => connect().executeWorkflow('p'), 'NOT_FOUND', 'no pipeline "p"'],
      [() => connect({ token: 'wrong' }).executeWorkflow('p'), 'UNAUTHORIZED', 'refuses the token'],
      [() => connect(nowhere).executeWorkflow('p'), 'UNAVAILABLE', 'Cannot reach evercrew'],
      [() => connect({ orchestratorUrl: server.url.replace('http', 'wss') }).executeWorkflow('p'), 'TLS_FAILED', 'TLS'],
    ]) {
      const error = await failureOf(attempt());
      expect(error).toBeInstanceOf(SwarmError);
      expect(error).toMatchObject({ code, message: expect.stringContaining(text) });
    }
  });

  test('neither a lost answer to the start nor kill -9 of the server makes a second run', async () => {
    const held = gate();
    const { step, asked } = await remote((content) => held.opened.then(() => content));
    const { name } = await save(server, { steps: [step('a', 'done')] });
    const methods = [];
    const proxy = createServer((incoming, response) => {
      const { method, headers, url } = incoming;
      const isFirst = methods.push(method) === 1;
      const onward = request(server.url + url, { method, headers }, (reply) =>
        isFirst ? response.destroy() : reply.pipe(response.writeHead(reply.statusCode, reply.headers)),
      );
      incoming.pipe(onward.on('error', () => response.destroy()));
    });
    await once(proxy.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => proxy.close().closeAllConnections());

    const running = connect({ orchestratorUrl: `http://127.0.0.1:${proxy.address().port}` }).executeWorkflow(name);
    await until(() => methods.includes('GET') && asked.length > 0);
    await server.process.kill('SIGKILL');
    await server.start(undefined, new URL(server.url).port);
    held.open();

    expect(await running).toMatchObject({ status: 'completed', output: 'done' });
    expect(methods.slice(0, 4)).toEqual(['POST', 'POST', 'GET', 'GET']);
    expect(await runsOf(name)).toHaveLength(1);
  });
});

test('with the server stopped, a run is kept, and the command gives 3 instead of waiting', async () => {
  const { name } = await save(server, { steps: [{ id: 'a', agent: 'plain', task: 'Later' }] });
  await server.process.kill('SIGKILL');
  const { code, stdout, stderr } = await commandIn(folder).run(['pipelines', 'run', name, '--id', 'later']);
  expect({ code, stdout }).toEqual({ code: 3, stdout: '' });
  expect(stderr).toContain('No server is running. later is kept');
});
