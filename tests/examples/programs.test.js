import { join } from 'node:path';
import { scriptedModel } from 'evercrew/testing';
import { expect, onTestFinished, test } from 'vitest';
import { CLI, ROOT, run, workspace } from '../support/processes.js';

const example = (name) => join(ROOT, 'examples', name);
const startExample = (name, env, folder = workspace()) =>
  folder.node([join(ROOT, 'node_modules/.bin/jiti'), example(name)], env);

/** Runs the `curl` lines that a program has printed, and gives the last reply. */
async function followItsAdvice(program) {
  await program.printed(/wait=true.*\n/);
  const lines = program.stdout.split('\n').filter((line) => line.trim().startsWith('curl '));
  const script = ['curl() { command curl --silent --noproxy "*" "$@"; echo; }', ...lines].join('\n');
  const { stdout } = await run('sh', ['-c', script]).exited;
  return JSON.parse(stdout.trim().split('\n').at(-1));
}

test('worker-mode.ts gets a question, answers it, prints the result and ends by itself', async () => {
  const folder = workspace();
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

test('express-app.ts serves its own route, and the API behind a token', async () => {
  const app = startExample('express-app.ts', { PORT: '0' });
  const [url] = await app.printed(/http:\S+(?=\/orders)/);

  expect(await followItsAdvice(app)).toMatchObject({ status: 'completed', text: 'Your kettle is shipped.' });
  expect(await (await fetch(`${url}/orders`)).json()).toHaveLength(2);
  expect((await fetch(`${url}/crew/v1/chats`)).status).toBe(401);
});

test('agent.test.js passes under node:test', async () => {
  const { code, stdout } = await workspace().node(['--test', '--test-reporter=tap', example('agent.test.js')]).exited;

  expect(code, stdout).toBe(0);
  expect(stdout).toMatch(/^# pass 2$/m);
});

test('assistant.ts is served with no settings, and answers the first message that the server suggests', async () => {
  const server = workspace().node([CLI, 'serve', example('assistant.ts'), '--port', '0']);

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
