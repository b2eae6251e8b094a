import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { connect, createSecureServer } from 'node:http2';
import { join } from 'node:path';
import proto from '@temporalio/proto';
import { asks, calls, fails, finishes, stalls } from 'evercrew/testing';
import { afterAll, expect, onTestFinished, test } from 'vitest';
import { save } from '../support/pipelines.js';
import { freeze, until, workspace } from '../support/processes.js';
import { startServer } from '../support/server.js';
import { scrape } from '../support/telemetry.js';
import { startTemporal } from '../support/temporal.js';

const temporal = await startTemporal({ onFinished: afterAll });

test('TEMPORAL_ADDRESS is used instead of the embedded server; while it is away, new work gets 503 and stop still works', async () => {
  const server = await startServer({ env: { ...temporal.env, EVERCREW_TEMPORAL_UI: 'http://127.0.0.1:8080/' } });
  expect(await server.get('/healthz')).toEqual({
    status: 'ok',
    version: expect.stringMatching(/^\d+\.\d+\.\d+/),
    temporal: { address: temporal.env.TEMPORAL_ADDRESS, namespace: 'crew', ui: 'http://127.0.0.1:8080' },
  });
  expect(existsSync(join(server.folder.dataDir, 'temporal'))).toBe(false);
  const chat = await server.chat();
  const silent = server.stage.play(stalls());
  await chat.send(silent.text);
  await chat.send('Accepted before');
  await until(() => silent.requests.length);

  await freeze(temporal.pid);
  expect((await server.request('GET', '/healthz')).status).toBe(503);
  const refused = await server.request('POST', `${chat.path}/messages`, { text: 'Refused' });
  expect(refused).toMatchObject({
    status: 503,
    body: { error: { message: expect.stringContaining('is not answering') } },
  });
  await server.post(`${chat.path}/stop`);
  await until(() => silent.requests[0].isClosed);

  process.kill(temporal.pid, 'SIGCONT');
  await until(async () => (await server.request('GET', '/healthz')).status === 200);
  await chat.ask('After');
  expect(await chat.replies()).toEqual(['Echo: Accepted before', 'Echo: After']);
  // The refused message is an error, and the probes are none.
  expect(await scrape(server)).toMatchObject({ 'errors_total{source="http",type="503"}': 1 });

  await freeze(temporal.pid);
  onTestFinished(() => process.kill(temporal.pid, 'SIGCONT'));
  const { code, signal, stderr } = await server.process.kill('SIGTERM');
  expect({ code, signal }, stderr).toEqual({ code: 0, signal: null });
});

test('where the search attributes cannot be registered, it runs without them and says so once', async () => {
  const temporal = await startTemporal({ flags: ['--search-attribute', 'EvercrewStatus=Int'] });
  const server = await startServer({ env: temporal.env });
  const chat = await server.chat();
  await chat.dispatch('A task');
  await expect.poll(chat.replies).toEqual(['News: Echo: A task']);
  expect(server.process.stderr.match(/Running without search attributes.*search-attribute create/g)).toHaveLength(1);
});

test('a namespace that does not exist is explained', async () => {
  const { env } = temporal;
  await expect(startServer({ env: { ...env, TEMPORAL_NAMESPACE: 'nope' } })).rejects.toThrow(
    /Cannot use the namespace "nope" of Temporal at [\d.:]+: Namespace nope is not found\. Check TEMPORAL_NAMESPACE/,
  );
});

/** The development server has neither TLS nor keys, so a proxy in front of it asks for both. */
async function startGuard(apiKey) {
  const { dir } = workspace();
  const pem = (name) => join(dir, `${name}.pem`);
  for (const name of ['server', 'client']) {
    const key = ['-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256', '-nodes', '-keyout', pem(`${name}-key`)];
    const fields = ['-addext', `subjectAltName=DNS:${name}.test`, '-addext', 'basicConstraints=CA:FALSE'];
    execFileSync('openssl', ['req', '-x509', ...key, '-subj', `/CN=${name}.test`, ...fields, '-out', pem(name)], {
      stdio: 'ignore',
    });
  }
  const [cert, key, ca] = ['server', 'server-key', 'client'].map((name) => readFileSync(pem(name)));
  const upstream = connect(`http://127.0.0.1:${temporal.port}`).on('error', () => {});
  const guard = createSecureServer({ cert, key, ca, requestCert: true }).on('stream', (stream, headers) => {
    stream.on('error', () => {});
    if (headers.authorization !== `Bearer ${apiKey}`) {
      const refusal = { 'content-type': 'application/grpc', 'grpc-status': '7', 'grpc-message': 'Wrong key' };
      return stream.respond(refusal, { endStream: true });
    }
    const call = stream.pipe(upstream.request({ ...headers, ':scheme': 'http' })).on('error', () => {});
    let trailers;
    stream.on('close', () => call.close()).on('wantTrailers', () => stream.sendTrailers(trailers ?? {}));
    call.on('trailers', (received) => (trailers = received));
    call.on('response', (head) => {
      if (stream.destroyed) return;
      if ('grpc-status' in head) return stream.respond(head, { endStream: true });
      stream.respond(head, { waitForTrailers: true });
      call.pipe(stream);
    });
  });
  await once(guard.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void [upstream.destroy(), guard.close()]);
  return {
    TEMPORAL_ADDRESS: `127.0.0.1:${guard.address().port}`,
    TEMPORAL_NAMESPACE: 'crew',
    TEMPORAL_API_KEY: apiKey,
    TEMPORAL_TLS_SERVER_NAME: 'server.test',
    TEMPORAL_TLS_SERVER_CA_CERT_PATH: pem('server'),
    TEMPORAL_TLS_CLIENT_CERT_PATH: pem('client'),
    TEMPORAL_TLS_CLIENT_KEY_DATA: readFileSync(pem('client-key'), 'utf8'),
  };
}

test('TLS, a client certificate and an API key all reach the service, and a wrong key is explained', async () => {
  const env = { ...(await startGuard('the-right-key')), EVERCREW_PREFIX: 'secure' };
  const server = await startServer({ env });
  expect((await (await server.chat()).ask('Hello')).text).toBe('Echo: Hello');
  const refusal = await startServer({ env: { ...env, TEMPORAL_API_KEY: 'a-mistaken-key' } }).catch(String);
  expect(refusal).toMatch(/Wrong key.*TEMPORAL_API_KEY/);
  expect(refusal).not.toContain('a-mistaken-key');
});

test('two stores share a namespace under different prefixes, and one that does not belong is told so', async () => {
  const under = (prefix) => ({ ...temporal.env, EVERCREW_PREFIX: prefix });
  const [blue, green] = await Promise.all(['blue', 'green'].map((prefix) => startServer({ env: under(prefix) })));
  for (const server of [blue, green]) {
    await save(server, {
      name: 'nightly',
      schedule: { cron: '0 0 1 1 *' },
      steps: [{ id: 'a', agent: 'boss', task: 'Go' }],
    });
    const chat = await server.chat({ id: 'same' });
    await server.post('/v1/jobs?wait=true', { chat: 'same', id: 'job', task: server.stage.play(asks('Well?')).text });
    await expect.poll(chat.replies).toEqual(['News: Well?']);
  }
  const { schedule, workflow } = await blue.temporal();
  for (const prefix of ['blue', 'green']) {
    const { action } = await schedule.getHandle(`${prefix}/pipeline:nightly`).describe();
    expect(action.taskQueue).toBe(prefix);
  }
  await until(async () => (await workflow.count("TaskQueue = 'blue' AND ExecutionStatus = 'Running'")).count);

  const refusalOf = (options) => startServer({ ...options, module: false }).catch(String);
  const [stranger, renamed, astray] = await Promise.all([
    refusalOf({ env: under('blue') }),
    refusalOf({ env: under('red'), folder: blue.folder }),
    refusalOf({ env: { ...under('blue'), TEMPORAL_NAMESPACE: 'other' }, folder: blue.folder }),
  ]);
  expect(stranger).toMatch(
    /does not belong with Temporal's namespace "crew".*unfinished work of store.*EVERCREW_PREFIX/,
  );
  expect(renamed).toContain('this store was made with "blue"');
  expect(astray).toContain('Other processes are running this store with another Temporal');
  await blue.post('/v1/jobs/job/answer', { answer: 'Blue' });
  expect((await blue.job('job', 'completed')).result).toBe('Echo: Blue');
  expect((await green.get('/v1/jobs/job')).status).toBe('waiting_for_input');
});

test('with EVERCREW_HISTORY_TEXT=off no text reaches Temporal, and all of it still reaches people', async () => {
  const server = await startServer({
    env: { ...temporal.env, EVERCREW_PREFIX: 'quiet', EVERCREW_HISTORY_TEXT: 'off' },
  });
  const { stage } = server;
  const chat = await server.chat({ context: 'PRIVATE' });
  const chore = stage.chore({ error: 'PRIVATE throw' }, { result: 'PRIVATE result' });
  const task = stage.play(
    { ...calls('persevere', { ...chore.call.calls[0].arguments, note: 'PRIVATE' }), text: 'PRIVATE' },
    asks('PRIVATE?'),
  );
  const job = await server.post('/v1/jobs?wait=true', { chat: chat.id, task: task.text });
  await server.post(`/v1/jobs/${job.id}/steer`, { text: 'PRIVATE steer' });
  await server.post(`/v1/jobs/${job.id}/answer`, { answer: stage.play(finishes('PRIVATE end')).text });
  await until(async () => (await chat.replies()).includes('News: PRIVATE end'));
  expect((await chat.ask(stage.play(fails(500, 'PRIVATE'), fails(400, 'PRIVATE refusal')).text)).error).toContain(
    'PRIVATE refusal',
  );
  const steps = [
    { id: 'a', agent: 'boss', task: 'PRIVATE step' },
    { id: 'b', agent: 'boss', dependsOn: ['a'], task: stage.play(fails(400, 'PRIVATE fault')).text },
  ];
  const run = await (await save(server, { steps })).run('PRIVATE input');
  expect(run.error).toContain('PRIVATE fault');

  const { workflow } = await server.temporal();
  await workflow
    .getHandle(run.workflowId)
    .result()
    .catch(() => {});
  const query = "TaskQueue = 'quiet'";
  await expect.poll(async () => (await workflow.count(query)).count).toBe(7);
  for await (const { workflowId } of workflow.list({ query })) {
    const history = await workflow.getHandle(workflowId).fetchHistory();
    const bytes = Buffer.from(proto.temporal.api.history.v1.History.encode(history).finish()).toString();
    expect(bytes).toContain('quiet');
    expect(bytes, workflowId).not.toMatch(/PRIVATE|Prompt \d/);
  }
});
