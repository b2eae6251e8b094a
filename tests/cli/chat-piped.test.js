import { asks, breaks, dispatches, fails, finishes, says, stalls } from 'evercrew/testing';
import { expect, test } from 'vitest';
import { until, workspace } from '../support/processes.js';
import { sharedServer, startServer } from '../support/server.js';
import { gate, hangs } from '../support/stage.js';
import { CREW, commandIn, expectExplained, jsonLines, pausing } from './helpers.js';
import { KEYS, onTerminal } from './terminal.js';

const server = await sharedServer();
const { stage } = server;
const evercrew = commandIn(server.folder);
const chat = (input, ...args) => evercrew.run(['chat', '--agent', 'boss', ...args], { input });

test('each line is a message, and the output is the replies alone, with no broken attempt', async () => {
  const retried = stage.play(breaks('Wrong'), 'Right\x1b[2J.');
  const { code, stdout, stderr } = await chat(`One\n\n  \n${retried.text}\nLast, with no line break`);

  expect({ code, stdout }).toEqual({ code: 0, stdout: 'Echo: One\nRight.\nEcho: Last, with no line break\n' });
  expect(stderr).toMatch(/^Waiting for the model: .*\n$/);
});

test('it ends once each job has surfaced its result or question, and the next run repeats none of it', async () => {
  const pause = gate();
  const [quick, slow] = [stage.play(asks('Which?')), stage.play(() => pause.opened.then(() => finishes('Done')))];
  const play = stage.play(dispatches(quick.text, slow.text), 'Started.');
  const first = evercrew.start(['chat', '--agent', 'boss', '--id', 'jobs']);
  first.stdin.end(play.text);
  await first.printed('News: Which');
  pause.open();

  const { code, stdout, stderr } = await first.exited;
  expect({ code, stdout }).toEqual({ code: 0, stdout: 'Started.\nNews: Which?\nNews: Done\n' });
  expect(stderr).toMatch(
    /Unfinished:\n {2}job-\w+ \(waiting for an answer\).*\nTo come back: evercrew chat --id jobs\n$/,
  );
  expect(await chat('Again', '--id', 'jobs')).toMatchObject({ code: 0, stdout: 'Echo: Again\n' });
  expect(await chat('', '--id', 'jobs')).toMatchObject({ code: 0, stdout: '' });
});

test('a failed turn or job makes the exit code 1, but only in the run that saw it', async () => {
  const failing = () => stage.play(fails(400, 'No such model.')).text;
  const turn = await chat(`Fine\n${failing()}`, '--id', 'failing');
  expect(turn).toMatchObject({
    code: 1,
    stdout: 'Echo: Fine\n',
    stderr: expect.stringMatching(/turn failed.*No such/),
  });
  expect(await chat('Next', '--id', 'failing')).toMatchObject({ code: 0, stdout: 'Echo: Next\n', stderr: '' });

  const job = await chat(stage.play(dispatches(failing()), 'Started.').text);
  expect(job).toMatchObject({ code: 1, stderr: expect.stringMatching(/job-\w+ failed.*No such model/) });
});

test('--json prints each event on a line, with the text exactly as it was', async () => {
  const text = 'a\x1b[31m\x9b\u2028b';
  const { stdout } = await chat(stage.play(text).text, '--json');

  expect(stdout).toMatch(/^[ -~\n]+$/);
  const stored = jsonLines(stdout).filter(({ id }) => id);
  expect(stored).toMatchObject([{ name: 'start' }, { name: 'end', data: { status: 'completed', text } }]);
});

test('input may be saved as on Windows, but a legacy code page is refused', async () => {
  const text = '\ufeffGrüße\r\n日本\r\n';
  const runs = await Promise.all([Buffer.from(text), Buffer.from(text, 'utf16le')].map((input) => chat(input)));
  expect(runs.map(({ stdout }) => stdout)).toEqual(Array(2).fill('Echo: Grüße\nEcho: 日本\n'));
  expectExplained(await chat(Buffer.from('\nGrüße\n', 'latin1')), /Line 2 .* UTF-8/);
});

test("the agent must be clear, and must be the chat's own", async () => {
  const { id } = await server.chat({ agent: 'plain' });
  expectExplained(await evercrew.run(['chat']), /several agents.*--agent: boss, plain, planner/);
  expectExplained(await chat('Hi', '--id', id), /is with the agent "plain"/);
});

test('deleting the chat ends it', async () => {
  const { id, path } = await server.chat();
  const play = stage.play(stalls());
  const running = chat(play.text, '--id', id);
  await until(() => play.requests.length > 0);
  await server.request('DELETE', path);

  expectExplained(await running, /was deleted|no chat/);
});

test('a server that is killed mid-reply is found again, and nothing is shown or sent twice', async () => {
  const own = await startServer({ stage });
  const { id, messages } = await own.chat();
  const terminal = onTerminal(own.folder, ['chat', '--id', id]);
  const play = stage.play(says(pausing('Lost', gate(), '')), 'Whole.');
  terminal.send('Before');
  terminal.send(play.text);
  await terminal.shows('Lost');

  await own.process.kill('SIGKILL');
  terminal.send('Meanwhile');
  await terminal.shows('Reconnecting to the server');
  await own.start();

  expect((await terminal.shows(/Echo: Meanwhile\n\n›$/)).split('\n\n').slice(1, -1)).toEqual([
    '› Before',
    'Echo: Before',
    `› ${play.text}`,
    'Whole.',
    '› Meanwhile',
    'Echo: Meanwhile',
  ]);
  expect(await messages()).toHaveLength(6);
});

test("a module's agent runs in the chat's own process, and its job resumes on coming back", async () => {
  const folder = workspace({
    'agent.mjs': `export { boss } from ${JSON.stringify(CREW)};
      console.log('Loaded.');
      process.on('SIGWINCH', () => console.log('A log line.'));`,
  });
  const chore = stage.chore(hangs, { result: 'ok' });
  const play = stage.play(dispatches(stage.play(chore.call, finishes('Resumed')).text), 'Started.');
  const terminal = onTerminal(folder, ['chat'], { env: stage.env, columns: 120 });
  await terminal.shows(/\n›$/);
  terminal.send(play.text);
  terminal.type('typing');
  await terminal.shows(/Started\.\n\n.*Calling: work/);
  process.kill(terminal.child.pid, 'SIGWINCH');
  await terminal.shows(/Started\.\n\nA log line\.\n\n.*\n› typing$/);
  // A call is shown before it starts. If its first run came after the return, it would hang there.
  await until(() => chore.runs.length === 1);
  terminal.type(KEYS.ctrlC + KEYS.ctrlD);

  expect((await terminal.child.exited).code).toBe(0);
  expect(folder.temporalPid()).toBeUndefined();
  const [, command] = terminal.screen.text.match(/paused until you come back.*\n.*\nTo come back: evercrew (.*)$/);
  const again = await commandIn(folder, stage.env).run(command.split(' '));
  expect(again).toMatchObject({ code: 0, stdout: 'News: Resumed\n', stderr: expect.stringContaining('Loaded.') });
  expect(folder.temporalPid()).toBeUndefined();
});
