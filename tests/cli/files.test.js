import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { createServer, request } from 'node:http';
import { join } from 'node:path';
import { asks, calls, finishes } from 'evercrew/testing';
import { expect, onTestFinished, test } from 'vitest';
import { FILE_CREW, filesOf } from '../support/files.js';
import { until, workspace } from '../support/processes.js';
import { sharedServer } from '../support/server.js';
import { gate } from '../support/stage.js';
import { commandIn, expectExplained } from './helpers.js';
import { onTerminal } from './terminal.js';

const server = await sharedServer({ ...FILE_CREW, env: { ...FILE_CREW.env, EVERCREW_MAX_FILE_BYTES: '1000000' } });
const { stage, folder } = server;
const evercrew = commandIn(folder, FILE_CREW.env);

const CITY = JSON.stringify({ type: 'object', required: ['city'] });
const OSLO = '{"city":"Oslo"}';
const BYTES = randomBytes(500_000);
folder.write('a b.csv', 'n\n1\n');
folder.write('b.txt', 'Two.');
folder.write('city.yaml', 'type: object\nrequired: [city]\n');
folder.write('random.bin', BYTES);

const newChat = () => server.chat({ agent: 'lead', user: 'ann' });
const gives = (agent, task) => calls('_sre_Worker_Dispatch', { agent, task: task.text });
const savedIn = (stderr) => /files get (\S+) --to PATH/.exec(stderr)[1];
const namesIn = (play) => play.requests[0].files.map(({ name }) => name);

test("a message's files belong to the chat's owner, and what a skill saves is named and can be got", async () => {
  const chat = await newChat();
  const play = stage.play(calls('save', { name: '../out.txt', data: 'Out\x1b[2J' }), 'Done.');
  const stored = (await evercrew.ok('files', 'upload', 'b.txt', '--user', 'ann')).trim();
  const sent = await evercrew.run(['chats', 'send', chat.id, play.text, '--file', 'a b.csv', '--file', stored]);

  expect(sent).toMatchObject({ code: 0, stdout: 'Done.\n', stderr: expect.stringContaining('Saved ../out.txt (') });
  expect(play.requests[0].files).toMatchObject([{ name: 'a b.csv', type: 'text/csv', text: 'n\n1\n' }, { id: stored }]);
  const [{ id }] = play.requests[0].files;
  const operatorsChat = await server.chat({ agent: 'lead' });
  expect((await server.request('POST', `${operatorsChat.path}/messages`, { text: 'x', files: [id] })).status).toBe(403);
  expect(await filesOf(server, 'ann').status(id)).toBe(200);
  expect(await evercrew.ok('files', 'get', savedIn(sent.stderr))).toBe('Out\x1b[2J');
  const terminal = onTerminal(folder, ['files', 'get', savedIn(sent.stderr)], { env: FILE_CREW.env });
  expect((await terminal.child.exited).stdout).toMatch(/Out$/);
  expect(await evercrew.ok('chats', 'show', chat.id)).toMatch(
    /\nFiles +file-\w+ a b\.csv \(text\/csv, 4 bytes\)\n +file-\w+ b\.txt.*Done\.\nFiles +file-\w+ \.\.\/out\.txt/s,
  );
});

test('a typed job prints nothing but its value, and its task and answers take files', async () => {
  const task = stage.play(asks('Which?'));
  const [first, second] = [
    stage.play(asks('And?')),
    stage.play(calls('save', { name: 'r', data: '' }), finishes(OSLO)),
  ];
  const chat = await newChat();
  const start = [
    'jobs',
    'start',
    task.text,
    '--chat',
    chat.id,
    '--id',
    'typed',
    '--file',
    'b.txt',
    '--output',
    'city.yaml',
  ];

  expect(await evercrew.run(start)).toMatchObject({ code: 3, stdout: '', stderr: expect.stringContaining('Which?') });
  expect(await evercrew.ok(...start, '--no-wait')).toBe('typed\n');
  await evercrew.ok('chats', 'answer', chat.id, first.text, '--file', 'a b.csv');
  await until(async () => (await server.get('/v1/jobs/typed')).pendingQuestion?.text === 'And?');
  const answered = await evercrew.run(['jobs', 'answer', 'typed', second.text, '--file', 'random.bin', '--wait']);

  expect(answered).toMatchObject({ code: 0, stdout: `${OSLO}\n`, stderr: expect.stringContaining('Saved r (') });
  expect([task, first, second].map(namesIn)).toEqual([['b.txt'], ['a b.csv'], ['random.bin']]);
  expect(await evercrew.ok('jobs', 'show', 'typed')).toMatch(/\nGiven +file-\w+ b\.txt.*\nSaved +file-\w+ r \(/s);
});

test("a typed message's value comes after its specialist's question, even across a restart", async () => {
  const chat = await newChat();
  const task = stage.play(asks('Which?'));
  task.whenSurfaced('It asks which.', `Here: ${OSLO}`);
  const play = stage.play(calls('save', { name: 'early.txt', data: '1' }), gives('writer', task), 'Started.');
  const send = ['chats', 'send', chat.id, play.text, '--file', 'b.txt', '--output', CITY];

  const asked = await evercrew.run(send);
  expect(asked).toMatchObject({ code: 3, stdout: '', stderr: expect.stringContaining('asks: Which?') });
  const [, job, message] = /jobs answer (\S+).*--id (\S+)/s.exec(asked.stderr);
  const pause = gate();
  const finishing = () => pause.opened.then(() => finishes('Oslo'));
  const answer = stage.play(calls('save', { name: 'late.txt', data: '2' }), finishing, finishing);
  await server.post(`/v1/jobs/${job}/answer`, { answer: answer.text });
  await until(() => answer.requests.length === 2);
  const relay = await relayTo(server);
  const waiting = evercrew.start([...send, '--id', message, '--url', relay.url]);
  await until(
    () =>
      relay.paths.some((path) => path.endsWith('wait=true')) && relay.paths.some((path) => path.includes('/events')),
  );
  await server.process.kill('SIGKILL');
  await server.start();
  pause.open();

  const { code, stdout, stderr } = await waiting.exited;
  expect({ code, stdout }, stderr).toEqual({ code: 0, stdout: `${OSLO}\n` });
  expect(stderr).toMatch(/Saved early\.txt.*Saved late\.txt/s);
  expect(await evercrew.ok('jobs', 'show', job)).toMatch(/\nAgent +writer, a specialist of lead\n/);
  expect(await evercrew.ok('chats', 'show', chat.id)).toMatch(/\nTokens .*\n +.*, with all the work that it started\n/);
});

/** Passes requests on to wherever the server is now, and shows which have been made. */
async function relayTo(target) {
  const paths = [];
  const relay = createServer((incoming, response) => {
    paths.push(incoming.url);
    const drop = () => response.destroy();
    const onward = request(target.url + incoming.url, { method: incoming.method, headers: incoming.headers }, (reply) =>
      reply.on('error', drop).pipe(response.writeHead(reply.statusCode, reply.headers)),
    );
    incoming.pipe(onward.on('error', drop));
  });
  return { url: await listen(relay), paths };
}

async function listen(own) {
  await once(own.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => own.close().closeAllConnections());
  return `http://127.0.0.1:${own.address().port}`;
}

test('a typed message that fails or needs an approval prints no value', async () => {
  const send = async (play) => evercrew.run(['chats', 'send', (await newChat()).id, play.text, '--output', CITY]);
  const [failed, held] = await Promise.all([send(stage.play('1', '2', '3')), send(stage.play(calls('pay')))]);

  expect(failed).toMatchObject({
    code: 1,
    stdout: '',
    stderr: expect.stringContaining('did not fit the output schema'),
  });
  expect(held).toMatchObject({ code: 3, stdout: '', stderr: expect.stringContaining('needs approval to call pay') });
});

test('/file attaches a file to the next message at the terminal', async () => {
  const terminal = onTerminal(folder, ['chat', '--id', (await newChat()).id], { env: FILE_CREW.env });
  await terminal.shows(/\n›$/);
  terminal.send('/file missing.txt');
  await terminal.shows(/Not attached: .*missing\.txt/);
  const [play, next] = [stage.play(calls('save', { name: 'out.txt', data: '' }), 'Read.'), stage.play('Plain.')];
  for (const line of ["/file 'a b.csv'", play.text, next.text]) terminal.send(line);

  expect(await terminal.shows(/Plain\./)).toMatch(/Read\..*Saved out\.txt.*files get file-/s);
  expect([play, next].map(namesIn)).toEqual([['a b.csv'], []]);
});

test('what cannot be sent or written is explained', async () => {
  const { id } = await newChat();
  const file = await evercrew.json('files', 'upload', 'b.txt');
  folder.write('large.bin', Buffer.alloc(20_000_000));
  for (const [args, pattern] of [
    [['chats', 'send', id, 'Hi', '--file', 'missing.txt'], /missing\.txt: it does not exist/],
    [['chats', 'send', id, 'Hi', '--file', 'large.bin'], /EVERCREW_MAX_FILE_BYTES/],
    [['chats', 'send', id, 'Hi', '--output', '[]'], /must be a JSON Schema/],
    [['chats', 'send', id, 'Hi', '--output', '{"city":"string"}'], /is not a JSON Schema/],
    [['files', 'get', 'file-0'], /no file "file-0"/],
    [['files', 'get', file.id, '--to', '.'], /it is a folder/],
    [['files', 'get', file.id, '--to', 'no/such'], /its folder does not exist/],
  ])
    expectExplained(await evercrew.run(args), pattern);
  expect((await server.get(`/v1/chats/${id}/messages`)).messages).toEqual([]);
});

test('a download that breaks off or is interrupted leaves the path as it was', async () => {
  const own = workspace({ 'kept.txt': 'Earlier.' });
  let download;
  const url = await listen(
    createServer((incoming, response) => {
      if (incoming.url.endsWith('/info')) return response.end('{}');
      download = response;
      response.writeHead(200, { 'content-length': 100 }).write('Half');
    }),
  );
  for (const [end, code] of [
    [() => download.destroy(), 1],
    [(child) => child.kill('SIGINT'), 130],
  ]) {
    const before = readdirSync(own.dir);
    const child = commandIn(own).start(['files', 'get', 'file-1', '--to', 'kept.txt', '--url', url]);
    await until(() => readdirSync(own.dir).length > before.length);
    end(child);
    expect((await child.exited).code).toBe(code);
    expect([readdirSync(own.dir), readFileSync(join(own.dir, 'kept.txt'), 'utf8')]).toEqual([before, 'Earlier.']);
  }
});

test('files go up and come down whole, through a server and on a data folder with none', async () => {
  const roundTrip = async (to) => {
    const file = await evercrew.json('files', 'upload', 'random.bin');
    expect(await evercrew.json('files', 'get', file.id, '--to', to)).toEqual(file);
    expect(readFileSync(join(folder.dir, to)).equals(BYTES)).toBe(true);
    return file.id;
  };
  const id = await roundTrip('served.bin');
  expect(await evercrew.ok('files', 'show', id)).toMatch(/\nName +random\.bin\nType +\S+\nSize +500000 bytes\n$/);

  const chat = await newChat();
  const play = stage.play(OSLO);
  const send = ['chats', 'send', chat.id, play.text, '--id', 'later', '--file', 'b.txt', '--output', CITY];
  await server.process.kill('SIGTERM');
  await roundTrip('direct.bin');
  expect(await evercrew.run(send)).toMatchObject({ code: 3, stdout: '' });
  await server.start();
  expect(await evercrew.ok(...send)).toBe(`${OSLO}\n`);
  expect(namesIn(play)).toEqual(['b.txt']);
});
