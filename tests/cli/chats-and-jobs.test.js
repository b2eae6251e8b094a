import { existsSync } from 'node:fs';
import { createServer } from 'node:http';
import { asks, dispatches, fails, finishes, stalls } from 'evercrew/testing';
import { expect, onTestFinished, test } from 'vitest';
import { until, workspace } from '../support/processes.js';
import { sharedServer, startServer } from '../support/server.js';
import { gate, hangs } from '../support/stage.js';
import { closedPort, commandIn, expectExplained, jsonLines } from './helpers.js';

const TOKEN = { EVERCREW_TOKEN: 'a-secret-token' };
const server = await sharedServer({ env: TOKEN });
const { stage } = server;
const evercrew = commandIn(server.folder, TOKEN);

test('a job is started, asks, is answered and is shown, with an exit code for each state', async () => {
  const task = stage.play(asks('Which year?'));
  const answer = stage.play(finishes('In 1999.\x1b[2J'));

  const asked = await evercrew.run(['jobs', 'start', '-', '--agent', 'The Boss', '--id', 'years', '--wait'], {
    input: `${task.text}\r\n`,
  });
  expect(asked).toMatchObject({ code: 3, stdout: 'Which year?\n' });
  expect(asked.stderr).toContain('evercrew jobs answer years');
  expectExplained(await evercrew.run(['jobs', 'answer', 'years', 'x', '--question', 'other']), /open question/);
  expect(await evercrew.ok('jobs', 'answer', 'years', answer.text, '--wait')).toBe('In 1999.\n');

  const shown = await evercrew.ok('jobs', 'show', 'years');
  expect(shown).toMatch(/^Job +years\nStatus +completed\n/);
  expect(shown).toContain(
    `Task\n${task.text}\n\nQuestion\nWhich year?\n\nAnswer\n${answer.text}\n\nResult\nIn 1999.\n`,
  );
  expect(await evercrew.json('jobs', 'show', 'years')).toEqual(await server.get('/v1/jobs/years'));
  expectExplained(await evercrew.run(['jobs', 'cancel', 'years']), /cannot be cancelled/);
});

test('following a job shows its work until it ends, and --after resumes its events', async () => {
  const pause = gate();
  const task = stage.play({ ...stage.chore(() => pause.opened).call, text: 'Looking.' }, finishes('Found it.'));
  const id = (await evercrew.ok('jobs', 'start', task.text, '--agent', 'boss')).trim();
  const follower = evercrew.start(['jobs', 'follow', id]);
  await follower.printed('Looking.');
  pause.open();

  const { code, stdout, stderr } = await follower.exited;
  expect({ code, stdout }).toEqual({ code: 0, stdout: 'Looking.\n\nFound it.\n' });
  expect(stderr).toMatch(/started: .*\nwork name: "chore-\d+"\n.* completed\.\n$/);
  const events = jsonLines(await evercrew.ok('jobs', 'follow', id, '--json'));
  expect(events.at(-1)).toMatchObject({ name: 'WorkerStatusChanged', data: { status: 'completed' } });
  expect(jsonLines(await evercrew.ok('jobs', 'follow', id, '--after', `${events.at(-2).id}`))).toEqual(
    events.slice(-1),
  );
});

test('waiting for a job that fails or is cancelled gives exit code 1', async () => {
  const start = (task, ...more) => evercrew.run(['jobs', 'start', task.text, '--agent', 'boss', '--wait', ...more]);
  const failed = await start(stage.play(fails(400, 'No such model.')), '--json');
  expect(failed.code).toBe(1);
  expect(JSON.parse(failed.stdout)).toMatchObject({
    status: 'failed',
    error: expect.stringContaining('No such model'),
  });

  const task = stage.play(stalls());
  const waiting = start(task, '--id', 'doomed');
  await until(() => task.requests.length > 0);
  expect(await evercrew.ok('jobs', 'cancel', 'doomed')).toBe('Cancelled doomed.\n');
  expect(await waiting).toMatchObject({ code: 1, stdout: '', stderr: expect.stringContaining('was cancelled') });
  expect((await evercrew.run(['jobs', 'follow', 'doomed'])).code).toBe(1);
});

test('the bare command lists, newest first, and says when there is more', async () => {
  const chat = await server.chat();
  const jobs = [];
  for (const task of ['First\n\x1b[31mtask', 'Second']) jobs.push(await chat.dispatch(task));
  for (const { id } of jobs) await server.job(id, 'completed');

  expect((await evercrew.ok('jobs', '--chat', chat.id)).split('\n')).toEqual([
    expect.stringMatching(/^JOB +STATUS +AGENT +STARTED +TASK$/),
    expect.stringMatching(`^${jobs[1].id} +completed +boss +\\w+ ago +Second$`),
    expect.stringMatching(`^${jobs[0].id} .* First task$`),
    '',
  ]);
  const limited = await evercrew.run(['jobs', 'list', '--chat', chat.id, '--limit', '1', '--json']);
  expect(JSON.parse(limited.stdout).jobs).toMatchObject([{ id: jobs[1].id }]);
  expect(limited.stderr).toContain('--limit');
  expect(await evercrew.json('jobs', '--chat', chat.id, '--status', 'failed')).toEqual({ jobs: [] });
  expect(await evercrew.ok('chats', '--agent', 'boss')).toMatch(new RegExp(`^CHAT .*\\n${chat.id} `));
});

test('a chat is started, spoken to, followed, shown and deleted', async () => {
  expect(await evercrew.ok('chats', 'start', '--agent', 'plain', '--id', 'talk')).toBe('talk\n');
  expect(await evercrew.ok('chats', 'send', 'talk', 'One', '--id', 'm1')).toBe('Echo: One\n');
  expect(await evercrew.json('chats', 'send', 'talk', 'One', '--id', 'm1')).toMatchObject({ text: 'Echo: One' });
  const followers = [[], ['--json']].map((more) => evercrew.start(['chats', 'follow', 'talk', ...more]));
  await followers[0].printed('Echo: One');
  expect(await evercrew.ok('chats', 'send', 'talk', 'Two', '--id', 'm2', '--no-wait')).toBe('m2\n');
  for (const follower of followers) await follower.printed(/^Echo: Two|"end".*Two/m);

  expect(await evercrew.ok('chats', 'show', 'talk')).toMatch(
    /Agent +plain\n[\s\S]*User\nOne\nId +m1\n\nplain\nEcho: One\nId +turn-\d+\/reply\n\nUser\nTwo/,
  );
  expect(await evercrew.ok('chats', 'delete', 'talk')).toBe('Deleted talk.\n');
  const [text, json] = await Promise.all(followers.map(({ exited }) => exited));
  expect(text).toMatchObject({ code: 1, stdout: '> One\nEcho: One\n> Two\nEcho: Two\n' });
  expect(jsonLines(json.stdout).filter(({ name }) => name === 'end')).toHaveLength(2);
  expectExplained(await evercrew.run(['chats', 'show', 'talk']), /no chat "talk"/);
});

test('stop ends only the turn, answer finds the job that asks, and cancel ends the rest', async () => {
  const chat = await server.chat();
  const [asking, endless] = [stage.play(asks('Which?')), stage.play(stage.chore(hangs).call)];
  const play = stage.play(dispatches(asking.text, endless.text), stalls('So far'));
  const sending = evercrew.run(['chats', 'send', chat.id, play.text]);
  await until(() => play.requests.length === 2);
  const [asked, running] = (await server.get(`/v1/jobs?chat=${chat.id}`)).jobs;
  await server.job(asked.id, 'waiting_for_input');

  expect(await evercrew.ok('chats', 'stop', chat.id)).toBe('Stopped the turn.\n');
  expect(await sending).toMatchObject({ code: 1, stderr: 'Stopped.\n' });
  expect(await evercrew.ok('chats', 'answer', chat.id, 'This')).toBe(`Answered ${asked.id}.\n`);
  await server.job(asked.id, 'completed');
  await chat.idle();
  expect(await evercrew.json('chats', 'cancel', chat.id)).toEqual({ turnIds: [], jobIds: [running.id] });
});

test('--url and EVERCREW_URL reach a server from anywhere, and a failure to do so names its cause', async () => {
  const folder = workspace({ '.env': `EVERCREW_URL=${server.url}/\n` });
  const elsewhere = commandIn(folder);
  const website = createServer((_request, response) => response.end('<html>'));
  await new Promise((resolve) => website.listen(0, '127.0.0.1', resolve));
  onTestFinished(() => void website.close());
  const at = (url) => elsewhere.run(['jobs', '--url', url]);

  expect((await elsewhere.run(['chats', '--json'], { env: TOKEN })).stdout).toMatch(/^\{"chats":\[/);
  expectExplained(await at(server.url), /needs a token\. Set EVERCREW_TOKEN/);
  expectExplained(await elsewhere.run(['jobs'], { env: { EVERCREW_TOKEN: 'wrong' } }), /refuses the token/);
  expectExplained(await at(`http://127.0.0.1:${await closedPort()}`), /nothing is listening there.*evercrew serve/);
  expectExplained(await at(`http://127.0.0.1:${website.address().port}`), /is not evercrew's/);
  expectExplained(await at('localhost:7700'), /--url must be a URL such as/);
  expect(existsSync(folder.dataDir)).toBe(false);
});

test('with no data folder there is nothing to list, and none is made', async () => {
  const folder = workspace();
  const fresh = commandIn(folder);

  expect(await fresh.run(['jobs'])).toMatchObject({ code: 0, stdout: '', stderr: expect.stringMatching(/^No jobs\./) });
  expect(await fresh.json('chats')).toEqual({ chats: [] });
  expectExplained(await fresh.run(['jobs', 'start', 'Work']), /no evercrew data in/);
  expect(existsSync(folder.dataDir)).toBe(false);
});

test('with its server killed, work goes into the data folder, is said to wait, and moves at the next start', async () => {
  const own = await startServer({ stage });
  const chat = await own.chat();
  await own.process.kill('SIGKILL');
  const offline = commandIn(workspace());
  const stalled = expect.stringContaining('No running process defines the agent "boss"');
  const run = (...args) => offline.run([...args, '--data', own.folder.dataDir]);

  expect(await run('jobs', 'start', 'Later', '--chat', chat.id, '--id', 'kept')).toMatchObject({
    code: 0,
    stderr: stalled,
  });
  expect(await run('chats', 'send', chat.id, 'Hello')).toMatchObject({ code: 3, stdout: '', stderr: stalled });
  expect(own.folder.temporalPid()).toBeUndefined();

  const follower = offline.start(['jobs', 'follow', 'kept', '--data', own.folder.dataDir]);
  await until(() => follower.stderr.includes('started'));
  await own.start();
  expect(await follower.exited).toMatchObject({ code: 0, stdout: 'Echo: Later\n' });
  await expect.poll(chat.replies).toContain('Echo: Hello');
});
