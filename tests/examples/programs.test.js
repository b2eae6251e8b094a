// Each test copies examples/ into a project that has the packed tarball installed, as a user would.
import { cpSync, mkdirSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { scriptedModel } from 'evercrew/testing';
import { expect, onTestFinished, test } from 'vitest';
import { installPackage } from '../support/installed.js';
import { isRunning, ROOT, run } from '../support/processes.js';

const { newProject } = await installPackage();

function copyExamples() {
  const project = newProject({ 'package.json': '{ "private": true, "type": "module" }' });
  cpSync(join(ROOT, 'examples'), join(project.dir, 'examples'), { recursive: true });
  return project;
}

const startExample = (name, env, project = copyExamples()) =>
  project.node(['node_modules/.bin/jiti', `examples/${name}`], env);

/** For an example that starts processes of its own, in a temporary folder that it must remove. */
function startWithServer(name, env) {
  const project = copyExamples();
  const temporary = join(project.dir, 'tmp');
  mkdirSync(temporary);
  const program = startExample(name, { TMPDIR: temporary, ...env }, project);
  // The workspace would use SIGKILL, which leaves the example no chance to stop its processes.
  onTestFinished(() => program.kill('SIGTERM'));
  const folders = () => readdirSync(temporary).filter((folder) => folder.startsWith('evercrew'));
  const temporalPid = () =>
    JSON.parse(readFileSync(join(temporary, folders()[0], '.evercrew/temporal/server.json'), 'utf8')).pid;
  return { program, folders, temporalPid };
}

/** Runs the `curl` lines that a program has printed, with any variables that it sets, and returns the last reply. */
async function followItsAdvice(program) {
  await program.printed(/wait=true.*\n/);
  const lines = program.stdout.split('\n').filter((line) => /^\s*(curl |[A-Z]+=)/.test(line));
  const script = ['curl() { command curl --silent --noproxy "*" "$@"; echo; }', ...lines].join('\n');
  const { stdout } = await run('sh', ['-c', script]).exited;
  return JSON.parse(stdout.trim().split('\n').at(-1));
}

test('worker-mode.ts gets a question, answers it, prints the result and ends by itself', async () => {
  const folder = copyExamples();
  const { code, stdout, stderr } = await startExample('worker-mode.ts', {}, folder).exited;

  expect(code, stderr).toBe(0);
  expect(stderr).toMatch(/^Using a scripted demo model.*\n$/);
  expect(stdout).toMatch(/Agent: There are 2 trains.*You: +Price matters more.*Agent: Take the 07:10/s);
  expect(stdout).toMatch(/job started.*job completed/s);
  expect(folder.temporalPid()).toBeUndefined();
});

test('planner-with-workers.ts ticks its plan off and prints what both workers found', async () => {
  const { code, stdout, stderr } = await startExample('planner-with-workers.ts').exited;

  expect(code, stderr).toBe(0);
  expect(stdout).toMatch(/\[ \].*\[ \].*\n(.*\n)+\[x\].*\[x\].*\nThe plan is done/);
  expect(stdout).toContain('The north sold 415 units. The south sold 585 units.');
});

test('sales-report/main.ts gives each specialist its file, and prints the typed summary and the saved report', async () => {
  const { code, stdout, stderr } = await startExample('sales-report/main.ts').exited;

  expect(code, stderr).toBe(0);
  expect(stdout).toContain('The south sold the most, of 830 units in all.\n');
  expect(stdout).toContain('it was sent last-year.png as image/png.\n');
  expect(stdout).toContain('report.md:\n# Summer sales\n\n- north: 255 units\n- south: 400 units\n- west: 175 units\n');
});

test('express-app.ts serves its own route, and the API behind a token', async () => {
  const app = startExample('express-app.ts', { PORT: '0' });
  const [url] = await app.printed(/http:\S+(?=\/orders)/);

  expect(await followItsAdvice(app)).toMatchObject({ status: 'completed', text: 'Your kettle is shipped.' });
  expect(await (await fetch(`${url}/orders`)).json()).toHaveLength(2);
  expect((await fetch(`${url}/crew/v1/chats`)).status).toBe(401);
});

test('users-app.ts shows each user only their own orders, chats and memories', async () => {
  const app = startExample('users-app.ts', { PORT: '0' });
  const [url] = await app.printed(/http:\S+\/crew\/v1/);
  await app.printed(/Bob cannot.*\n.*\n/);
  const signedInAs = (name) => async (path, body) => {
    const headers = { authorization: `Bearer ${app.stdout.match(new RegExp(`${name}=(\\S+)`))[1]}` };
    const response = await fetch(url + path, { headers, ...(body && { method: 'POST', body: JSON.stringify(body) }) });
    return { ...(await response.json()), status: response.status };
  };
  const [ada, bob] = [signedInAs('ADA'), signedInAs('BOB')];
  const say = async (user, id, text) => {
    await user('/chats', { agent: 'account', id });
    return (await user(`/chats/${id}/messages?wait=true`, { text })).text;
  };

  expect(await followItsAdvice(app)).toMatchObject({ error: { code: 'NOT_FOUND' } });
  expect(await say(ada, 'a2', 'Remember that I am away on Fridays.')).toBe('I will remember that.');
  expect(await say(ada, 'a3', 'My orders?')).toBe('Your kettle is shipped. You told me: I am away on Fridays.');
  expect(await say(bob, 'b1', 'My orders?')).toBe('Your teapot is being packed.');

  expect((await ada('/chats')).chats.map(({ id }) => id)).toEqual(['ada-1', 'a2', 'a3']);
  expect((await bob('/chats')).chats).toMatchObject([{ id: 'b1', user: 'bob', context: { plan: 'free' } }]);
  expect((await ada('/memories')).memories).toMatchObject([{ text: 'I am away on Fridays.' }]);
  expect((await bob('/memories')).memories).toEqual([]);
  expect((await bob('/chats', { agent: 'account', user: 'ada' })).status).toBe(403);
  expect((await fetch(`${url}/chats`)).status).toBe(401);

  const replies = [];
  for (let sent = 0; sent < 6; sent++) replies.push(await bob('/chats/b1/messages', { text: 'Hello' }));
  expect(replies.at(-1)).toMatchObject({ status: 429, error: { limit: 'messagesPerMinute' } });
  expect((await ada('/chats/a3/messages', { text: 'Hello' })).status).toBe(202);
});

test('agent.test.js passes under node:test', async () => {
  const { code, stdout } = await copyExamples().node(['--test', '--test-reporter=tap', 'examples/agent.test.js'])
    .exited;

  expect(code, stdout).toBe(0);
  expect(stdout).toMatch(/^# pass 2$/m);
});

test('assistant.ts is served with no settings, and answers the first message that the server suggests', async () => {
  const server = copyExamples().node(['node_modules/.bin/evercrew', 'serve', 'examples/assistant.ts', '--port', '0']);

  expect((await followItsAdvice(server)).text).toContain('I am a scripted demo model');
});

test('an example uses the model that the environment names, and no stand-in', async () => {
  const model = await scriptedModel(['A reply from your own model.']);
  onTestFinished(() => model.close());
  const env = { OPENAI_BASE_URL: model.baseURL, EVERCREW_MODEL: 'mine' };

  expect(await startExample('worker-mode.ts', env).exited).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('Agent: A reply from your own model.'),
    stderr: '',
  });
  expect(model.requests.map(({ body }) => body.model)).toEqual(['mine']);
});

test("swarm/main.ts holds its conversation on a server of its own, whatever the user's settings", async () => {
  const { program, folders } = startWithServer('swarm/main.ts', { EVERCREW_DATABASE_URL: 'not a URL' });
  const { code, stdout, stderr } = await program.exited;

  expect(code, stdout + stderr).toBe(0);
  expect(stdout).toContain('Agent: An octopus has three hearts. Its blood is blue');
  expect(stdout).toContain('Agent: So far you asked: What is odd about an octopus?');
  expect(folders()).toEqual([]);
});

test('pipelines/main.ts runs the chain from code and the fan-out with the command', async () => {
  const { program, folders } = startWithServer('pipelines/main.ts');
  const { code, stdout, stderr } = await program.exited;

  expect(code, stdout + stderr).toBe(0);
  const totals = [
    { customer: 'Ana', euros: 52 },
    { customer: 'Rui', euros: 25 },
  ];
  expect(stdout).toContain(`load completed\n${JSON.stringify({ totals, stored: '2 rows in totals-2026-03' })}\n`);
  expect(stdout).toMatch(/^3 of 3 topics are in\. An octopus .*\. Venus .*\. Most coasts .*\.$/m);
  expect(folders()).toEqual([]);
});

test("own-workflow/main.ts runs an agent as a step of another worker's workflow", async () => {
  const { code, stdout, stderr } = await startWithServer('own-workflow/main.ts').program.exited;

  expect(code, stdout + stderr).toBe(0);
  expect(stdout).toMatch(/^Refunded 12 euros for order 1042\. A new lid costs that much\.$/m);
});

test('an interrupted example stops its server and Temporal, and removes their folder', async () => {
  const { program, folders, temporalPid } = startWithServer('pipelines/main.ts');
  await program.printed(/Using a scripted demo model/);
  const pid = temporalPid();

  expect(await program.kill('SIGINT')).toMatchObject({ code: 130, stderr: '\nInterrupted.\n' });
  expect(isRunning(pid)).toBe(false);
  expect(folders()).toEqual([]);
});

test('an example whose server cannot start says why, and fails', async () => {
  const { program, folders } = startWithServer('swarm/main.ts', { EVERCREW_TEMPORAL_BIN: 'no-such-temporal' });

  expect(await program.exited).toMatchObject({ code: 1, stderr: expect.stringContaining('no-such-temporal') });
  expect(folders()).toEqual([]);
});

test('every example that the README lists has a test', () => {
  const readme = readFileSync(join(ROOT, 'examples/README.md'), 'utf8');
  const listed = [...readme.matchAll(/^\| `[^`]* examples\/(\S+)`/gm)].map(([, name]) => name);
  const sources = ['programs', 'use-chat'].map((name) => readFileSync(new URL(`${name}.test.js`, import.meta.url)));
  const tested = [...sources.join('\n').matchAll(/^test(?:\.skipIf\(\S+\))?\(\s*['"](\S+)/gm)];

  expect(listed).not.toEqual([]);
  expect(tested.map(([, name]) => name)).toEqual(expect.arrayContaining(listed));
});
