import { asks, breaks, dispatches, fails, finishes, says, stalls } from 'evercrew/testing';
import { expect, test } from 'vitest';
import { until } from '../support/processes.js';
import { sharedServer } from '../support/server.js';
import { gate, hangs } from '../support/stage.js';
import { PASTE_MODE, RAW_MODE } from './emulator.js';
import { pausing } from './helpers.js';
import { KEYS, onTerminal } from './terminal.js';

const server = await sharedServer();
const { stage, folder } = server;

async function open({ chat, ...options } = {}) {
  chat ??= await server.chat();
  const terminal = onTerminal(folder, ['chat', '--id', chat.id], options);
  await terminal.shows(/\n›$/);
  return { terminal, chat };
}

const transcript = (text) => text.split(/says\s+more\.\n+/)[1];

test('a reply streams above what is being typed, and a message sent meanwhile waits its turn', async () => {
  const { terminal } = await open({ columns: 40 });
  const pause = gate();
  const play = stage.play(says(pausing('The first half,', pause, ' and the second, which is too long for one row.')));

  terminal.send(play.text);
  terminal.send('Next');
  terminal.type('draft');
  await terminal.shows(/The first half,\n\n. Writing\n› Next\n› draft$/);
  pause.open();

  expect(transcript(await terminal.shows(/Echo: Next\n\n› draft$/))).toBe(
    `› ${play.text}\n\nThe first half, and the second, which\nis too long for one row.\n\n› Next\n\nEcho: Next\n\n› draft`,
  );
  expect(terminal.screen.beforeCursor).toBe('› draft');
});

test("a job's line, question and result leave wide, wrapped input and its cursor as they were", async () => {
  const { terminal, chat } = await open({ columns: 61 });
  const pause = gate();
  const task = stage.play(stage.chore(() => pause.opened).call, asks('Which year?'));
  await server.post('/v1/jobs', { chat: chat.id, task: task.text, id: 'wide' });
  const input = `› a${'日本語'.repeat(9)}日\n  本語 🎉 end`;

  terminal.type(`a${'日本語'.repeat(10)} 🎉 end${KEYS.left.repeat(3)}`);
  await terminal.shows(/. wide · \d+. · Calling: work · Prompt \d+\.\n› a日/);
  pause.open();
  await terminal.shows(`News: Which year?\n\n? wide · needs your answer · ${task.text}\n${input}`);
  const answer = stage.play(finishes('42'));
  await server.post('/v1/jobs/wide/answer', { answer: answer.text });

  expect(transcript(await terminal.shows(`News: 42\n\n${input}`)).split('\n\n')).toEqual([
    `▸ wide started: ${task.text}\n? wide has a question.`,
    'News: Which year?',
    `▸ wide got the answer: ${answer.text}\n✓ wide completed.`,
    'News: 42',
    input,
  ]);
  expect(terminal.screen.beforeCursor).toBe('  本語 🎉 ');
});

test('a resize folds the input anew, and leaves no copy of it', async () => {
  const { terminal } = await open({ columns: 100 });
  terminal.send('Hi');
  terminal.type('x'.repeat(130));
  await terminal.shows(`Echo: Hi\n\n› ${'x'.repeat(97)}\n  ${'x'.repeat(33)}`);

  terminal.resize(43, 24);
  const narrow = `› Hi\n\nEcho: Hi\n\n› ${[40, 40, 40, 10].map((length) => 'x'.repeat(length)).join('\n  ')}`;
  await expect.poll(() => terminal.screen.text.slice(terminal.screen.text.indexOf('› Hi'))).toBe(narrow);
  terminal.resize(140, 24);
  await expect
    .poll(() => terminal.screen.text.slice(terminal.screen.text.indexOf('› Hi')))
    .toBe(`› Hi\n\nEcho: Hi\n\n› ${'x'.repeat(130)}`);
});

test('a paste is one message however tall it is, and only Enter sends it', async () => {
  const { terminal, chat } = await open({ rows: 10 });
  const lines = Array.from({ length: 30 }, (_, index) => `\tline ${index}`);

  terminal.paste(lines.join('\r'));
  terminal.type(`${KEYS.altEnter}typed`);
  await terminal.shows(/… +line 26\n +line 27\n +line 28\n +line 29\n {2}typed$/);
  expect(await chat.messages()).toEqual([]);
  terminal.type(KEYS.enter);

  expect((await terminal.shows(/\ntyped\n\n›$/)).match(/line 26/g)).toHaveLength(2);
  expect((await chat.messages())[0].text).toBe(`${lines.join('\n')}\ntyped`);
});

test('a reply that is taller than the terminal is printed once', async () => {
  const { terminal } = await open({ rows: 8 });
  const rows = Array.from({ length: 40 }, (_, index) => `row ${index}${index % 7 === 0 ? '\n' : ''}`);
  const pause = gate();
  const play = stage.play(says(pausing(rows.slice(0, 30).join('\n'), pause, `\n${rows.slice(30).join('\n')}`)));

  terminal.send(play.text);
  await terminal.shows(/row 0\n[\s\S]*row 29/);
  pause.open();

  expect(transcript(await terminal.shows(/row 39\n\n›$/))).toBe(`› ${play.text}\n\n${rows.join('\n')}\n\n›`);
});

test('a broken reply is taken back, and the wait for the model is shown', async () => {
  const { terminal } = await open();
  const pause = gate();
  const play = stage.play(breaks('Wrong start'), () => pause.opened.then(() => 'Right.'));

  terminal.send(play.text);
  await terminal.shows('Waiting for the model');
  pause.open();

  expect(transcript(await terminal.shows(/Right\.\n\n›$/))).toBe(`› ${play.text}\n\nRight.\n\n›`);
});

test('Ctrl-C stops the turn, then clears the line, then leaves and says what is unfinished', async () => {
  const { terminal, chat } = await open({ columns: 120 });
  const task = stage.play(stage.chore(hangs).call);
  const play = stage.play(dispatches(task.text), stalls('So far'));
  terminal.send(play.text);
  terminal.type('unsent');
  await terminal.shows('So far');

  terminal.type(KEYS.ctrlC);
  await terminal.shows(/So far\n\n■ Stopped\.\n\n.*\n› unsent$/);
  terminal.type(KEYS.ctrlC);
  await terminal.shows(/\n›$/);
  expect(terminal.screen.modes).toContain(RAW_MODE);
  terminal.type(KEYS.ctrlC);

  expect((await terminal.child.exited).code).toBe(0);
  const [job] = (await server.get(`/v1/jobs?chat=${chat.id}`)).jobs;
  const { text, modes } = terminal.screen;
  expect(text.split('■ Stopped.\n\n')[1]).toBe(
    `Unfinished, and going on at the server:\n  ${job.id} (running) ${task.text}\nTo come back: evercrew chat --id ${chat.id}`,
  );
  expect([...modes].filter((mode) => mode === RAW_MODE || mode === PASTE_MODE)).toEqual([]);
});

test('coming back shows the recent messages once, with the turn and the job that are under way', async () => {
  const chat = await server.chat();
  const done = await chat.dispatch(stage.play(finishes('old')).text);
  await server.job(done.id, 'completed');
  await chat.idle();
  const asking = await chat.dispatch(stage.play(asks('Blue or red?')).text);
  await server.job(asking.id, 'waiting_for_input');
  await chat.idle();
  await chat.ask('Earlier');
  const pause = gate();
  const play = stage.play(says(pausing('Half', pause, ' and whole.')));
  await chat.send(play.text);
  await until(() => play.requests.length > 0);

  const { terminal } = await open({ chat });
  await terminal.shows('Half');
  pause.open();
  await terminal.shows(/Half and whole\.\n\n\?/);
  terminal.send('/cancel');
  terminal.type(KEYS.up.repeat(2));

  expect(transcript(await terminal.shows(/was cancelled\.\n\n› Earlier$/)).split('\n\n')).toEqual([
    'News: old',
    'News: Blue or red?',
    '› Earlier',
    'Echo: Earlier',
    `? ${asking.id} asks: Blue or red?`,
    `› ${play.text}`,
    'Half and whole.',
    `■ ${asking.id} was cancelled.`,
    '› Earlier',
  ]);
});

test('a question is shown as it was asked if the agent fails to pass it on', async () => {
  const { terminal, chat } = await open();
  const task = stage.play(asks('Blue or red?'));
  task.whenSurfaced(fails(400, 'No such model.'));
  const job = await chat.dispatch(task.text);

  expect(await terminal.shows(`? ${job.id} asks: Blue or red?`)).toMatch(/✗ The turn failed: .*No such\s+model/);
});

test("control sequences in a model's or a user's text never reach the terminal", async () => {
  const { terminal } = await open({ env: { NO_COLOR: '1' } });
  const pause = gate();
  const play = stage.play(says(pausing('a\x1b]0;title\x07b\x1b[2', pause, 'Jc\x9b31md\x08\x1b[31me')));

  terminal.paste('red\x1b[31m\x07');
  terminal.send('');
  terminal.send(play.text);
  await terminal.shows(/\nab/);
  pause.open();

  expect(transcript(await terminal.shows(/e\n\n›$/))).toBe(`› red\n\nEcho: red\n\n› ${play.text}\n\nabcde\n\n›`);
  // biome-ignore lint/suspicious/noControlCharactersInRegex: a color is one
  expect(terminal.child.stdout).not.toMatch(/\x1b\[[\d;]*m/);
});

test('a chat that was never used is not kept', async () => {
  const terminal = onTerminal(folder, ['chat', '--agent', 'Plain']);
  const [, id] = (await terminal.shows(/\n›$/)).match(/^Plain · (\S+) · http/);
  terminal.type(KEYS.ctrlD);

  expect((await terminal.child.exited).code).toBe(0);
  expect((await server.request('GET', `/v1/chats/${id}`)).status).toBe(404);
});
