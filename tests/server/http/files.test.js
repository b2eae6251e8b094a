import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { request } from 'node:http';
import { join } from 'node:path';
import { DatabaseSync } from '@photostructure/sqlite';
import { calls, finishes } from 'evercrew/testing';
import { expect, test } from 'vitest';
import { commandIn } from '../../cli/helpers.js';
import { dataUrl, FILE_CREW, filesOf, pdf, png } from '../../support/files.js';
import { filesHolding, until } from '../../support/processes.js';
import { sharedServer, startServer } from '../../support/server.js';
import { hangs } from '../../support/stage.js';
import { signIn } from '../../support/users.js';

const MAX = 2_000_000;
const server = await sharedServer({ ...FILE_CREW, env: { ...FILE_CREW.env, EVERCREW_MAX_FILE_BYTES: String(MAX) } });
const { stage } = server;
const files = filesOf(server);
const errorOf = async (response) => [response.status, (await response.json()).error.message];
const formOf = (...given) => given.reduce((form, file) => form.append('file', file) ?? form, new FormData());

test.for([0, 1, 196_608, 196_609, MAX])('%i bytes come back as they were sent, raw or in a form', async (size) => {
  const bytes = randomBytes(size);
  const raw = await files.upload('a.bin', bytes, 'application/x-thing');
  const inForm = await (
    await files.post('', formOf(new File([bytes], 'é.bin', { type: 'application/x-thing' })))
  ).json();
  expect([raw, inForm]).toEqual(
    ['a.bin', 'é.bin'].map((name) => ({ id: expect.any(String), name, type: 'application/x-thing', size })),
  );
  for (const { id } of [raw, inForm]) expect((await files.read(id)).equals(bytes)).toBe(true);
  expect(await server.get(`/v1/files/${raw.id}/info`)).toEqual(raw);
});

test.for([
  ['a.csv', 'a,b', 'application/x-www-form-urlencoded', 'text/csv'],
  ['a.CSV', 'a,b', 'application/vnd.ms-excel', 'text/csv'],
  ['Makefile', 'all:', undefined, 'text/plain'],
  ['photo.jpg', png(), 'image/jpeg', 'image/png'],
  ['scan', pdf(), 'application/octet-stream', 'application/pdf'],
  ['blob', Buffer.from([0, 1, 2]), 'not a type', 'application/octet-stream'],
])('%s is given its real type', async ([name, data, declared, type]) => {
  expect((await files.upload(name, data, declared)).type).toBe(type);
});

test('a download is an attachment that no browser runs, and its name is no path', async () => {
  const name = '../../etc/\u202e"é".html';
  for (const type of ['text/html', 'image/svg+xml', 'text/javascript']) {
    const file = await files.upload(name, '<script>alert(1)</script>', type);
    expect(file).toMatchObject({ name, type });
    expect(Object.fromEntries((await files.get(file.id)).headers)).toMatchObject({
      'content-type': 'application/octet-stream',
      'content-disposition': `attachment; filename="__.._etc_____.html"; filename*=UTF-8''__.._etc__%22%C3%A9%22.html`,
      'content-security-policy': expect.stringContaining('sandbox'),
      'x-content-type-options': 'nosniff',
    });
  }
});

test('a bad upload is refused with its cause', async () => {
  const tooLarge = [413, expect.stringContaining('EVERCREW_MAX_FILE_BYTES')];
  const large = Buffer.alloc(MAX + 1);
  expect(await errorOf(await files.post('?name=a', new Blob([large]).stream()))).toEqual(tooLarge);
  expect(await errorOf(await files.post('', formOf(new File([large], 'a'))))).toEqual(tooLarge);
  // The refusal comes before any of the body has been sent.
  const headers = { authorization: files.authorization, 'content-length': 1e12 };
  const unsent = request(`${server.url}/v1/files?name=a`, { method: 'POST', headers }).on('error', () => {});
  unsent.flushHeaders();
  expect((await once(unsent, 'response'))[0].statusCode).toBe(413);
  unsent.destroy();

  const form = { 'content-type': 'multipart/form-data; boundary=b' };
  for (const [problem, ...call] of [
    [/"name" is missing/, '', 'x'],
    [/control characters/, '?name=a%0Ab', 'x'],
    [/at most 255/, `?name=${'a'.repeat(256)}`, 'x'],
    [/no Content-Encoding/, '?name=a', 'x', { 'content-encoding': 'gzip' }],
    [/holds no file/, '', formOf('text')],
    [/more than one file/, '', formOf(new File(['a'], 'a'), new File(['b'], 'b'))],
    [/Boundary not found/, '', 'x', { 'content-type': 'multipart/form-data' }],
    [/Unexpected end/, '', 'x', form],
    [/Unexpected end/, '', '--b\r\nContent-Disposition: form-data; name="file"; filename="a"\r\n\r\nhalf', form],
  ])
    expect(await errorOf(await files.post(...call))).toEqual([400, expect.stringMatching(problem)]);
});

test("a file is its owner's alone, unless the operator puts one of its own into a user's chat", async () => {
  const [ann, bob] = [signIn(server, 'ann'), signIn(server, 'bob')];
  const hers = await filesOf(server, 'ann').upload('a.txt', 'Private.');
  const handbook = await files.upload('handbook.txt', 'For all.');
  const path = `/v1/chats/${(await bob.post('/v1/chats', { agent: 'lead' })).id}/messages`;
  for (const { id } of [hers, handbook]) {
    expect(await filesOf(server, 'bob').status(id)).toBe(404);
    expect(await bob.status('POST', path, { text: 'Hi', files: [id] })).toBe(404);
    expect(await bob.status('POST', '/v1/jobs', { agent: 'lead', task: 'Hi', files: [id] })).toBe(404);
  }
  expect((await server.request('POST', path, { text: 'Hi', files: [hers.id] })).status).toBe(403);
  expect((await filesOf(server, 'bob').post('?name=a&user=ann', 'x')).status).toBe(403);
  await server.post(path, { text: 'Hi', files: [handbook.id] });
  expect(String(await filesOf(server, 'bob').read(handbook.id))).toBe('For all.');

  const prying = stage.play(calls('read', { id: hers.id }), calls('_sre_Read_Value', { ref: hers.id }), 'No.');
  await ann.ask(prying.text, 'lead');
  expect(prying.requests[2].results).toEqual(
    Array(2).fill({ error: expect.stringContaining('This chat has no file') }),
  );

  await server.request('DELETE', '/v1/users/ann');
  expect(await files.status(hers.id)).toBe(404);
});

test('a repeated message is known by the content of its files', async () => {
  const { path } = await server.chat({ agent: 'lead' });
  const send = async (data) =>
    server.request('POST', `${path}/messages`, { id: 'm', text: '', files: [(await files.upload('a.txt', data)).id] });
  expect([(await send('One.')).status, (await send('One.')).status, (await send('Two.')).status]).toEqual([
    202, 202, 409,
  ]);
  expect((await server.get(`${path}/messages`)).messages.filter(({ role }) => role === 'user')).toMatchObject([
    { text: '', files: [{ name: 'a.txt' }] },
  ]);
});

test('an export holds the files, and deleting or pruning the last chat that uses one deletes it', async () => {
  const bytes = randomBytes(500_000);
  const { id } = await files.upload('a.bin', bytes);
  const [first, second] = [await server.chat({ agent: 'lead' }), await server.chat({ agent: 'lead' })];
  for (const { path } of [first, second]) await server.post(`${path}/messages?wait=true`, { text: 'Hi', files: [id] });
  const task = stage.play(calls('save', { name: 'out.txt', data: 'Saved.' }), finishes('Done.')).text;
  const [saved] = (await server.post('/v1/jobs?wait=true', { chat: first.id, task })).files;

  const exported = await server.get(`${first.path}/export`);
  const contents = exported.files.map(({ data }) => Buffer.from(data.map(({ base64 }) => base64).join(''), 'base64'));
  expect([contents[0].equals(bytes), String(contents[1]), exported.turns[0].files[0].id]).toEqual([true, 'Saved.', id]);

  await server.request('DELETE', first.path);
  expect([await files.status(id), await files.status(saved.id)]).toEqual([200, 404]);
  await until(async () => (await server.post('/v1/prune', { olderThanMs: 0 })) && (await files.status(id)) === 404);
  expect((await server.request('GET', second.path)).status).toBe(404);
});

test('Chat Completions takes data URLs, in the history too, and fetches nothing', async () => {
  const play = stage.play('Seen.');
  const complete = (...messages) => server.request('POST', '/v1/chat/completions', { model: 'lead', messages });
  const image = (url) => ({ type: 'image_url', image_url: { url } });
  const visuals = [
    dataUrl('image/png', png('old')),
    dataUrl('image/png', png('new')),
    dataUrl('application/pdf', pdf()),
  ];
  const reply = await complete(
    { role: 'user', content: [image(visuals[0]), image(`${stage.model.baseURL}/old.png`)] },
    { role: 'assistant', content: 'A picture.' },
    {
      role: 'user',
      content: [
        { type: 'text', text: play.text },
        image(visuals[1]),
        { type: 'file', file: { filename: 'a.pdf', file_data: visuals[2] } },
        { type: 'file', file: { filename: 'b.csv', file_data: 'data:text/csv,caf%C3%A9' } },
        { type: 'file', file: { file_id: (await files.upload('c.txt', 'Uploaded.')).id } },
      ],
    },
  );
  expect(reply.body.choices[0].message.content).toBe('Seen.');
  expect(play.requests[0].visuals).toEqual(visuals);
  expect(play.requests[0].files.map(({ text }) => text)).toEqual([undefined, undefined, 'café', 'Uploaded.']);
  for (const url of [`${stage.model.baseURL}/new.png`, 'file:///etc/passwd', 'data:image/png;base64,!!'])
    expect((await complete({ role: 'user', content: [image(url)] })).body.error.message).toContain(
      'fetches no other URL',
    );
});

test('an upload outlives a throwaway chat, so it can be asked about again, but data that came inline does not', async () => {
  const { id } = await files.upload('kept.txt', 'Kept.');
  const play = stage.play('Seen.');
  const content = [
    { type: 'text', text: play.text },
    { type: 'file', file: { file_id: id } },
    { type: 'file', file: { filename: 'inline.txt', file_data: 'data:text/plain,Inline.' } },
  ];
  await server.post('/v1/chat/completions', { model: 'lead', messages: [{ role: 'user', content }] });
  await until(async () => (await files.status(play.requests[0].files[1].id)) === 404);
  expect(String(await files.read(id))).toBe('Kept.');
});

test('kill -9 loses no file that was accepted, and a rerun saves its file once', async () => {
  const bytes = randomBytes(600_000);
  const { id } = await files.upload('a.bin', bytes);
  const chore = stage.chore(hangs, { result: 'Done.' });
  const play = stage.play(chore.callAs('save_and_work'), calls('hash', { id }), calls('list'), 'Done.');
  const chat = await server.chat({ agent: 'lead' });
  await server.post(`${chat.path}/messages`, { text: play.text, files: [id] });
  await until(() => chore.runs.length === 1);
  await server.process.kill('SIGKILL');
  await server.start();

  const end = await (await chat.follow()).next('end');
  const [saved, hash, listed] = play.requests[3].results;
  expect(chore.runs.map((run) => run.saved.id)).toEqual([saved.id, saved.id]);
  expect([end.files, listed.map(({ name }) => name)]).toEqual([[saved], ['a.bin', 'draft.txt']]);
  expect([String(await files.read(saved.id)), hash]).toEqual([
    'Run 2.',
    createHash('sha256').update(bytes).digest('hex'),
  ]);
  expect((await chat.messages()).at(-1).files).toEqual([saved]);
});

test('half an upload and an unused one leave no trace, no history holds a file, and a backup does', async () => {
  const own = await startServer({
    ...FILE_CREW,
    stage,
    store: 'sqlite',
    env: { ...FILE_CREW.env, EVERCREW_UPLOAD_LIFE_MS: '20000' },
  });
  const { dataDir } = own.folder;
  const ownFiles = filesOf(own);
  const countOf = (table) => {
    const db = new DatabaseSync(join(dataDir, 'evercrew.db'), { timeout: 10_000 });
    try {
      return db.prepare(`select count(*) as count from ${table}`).get().count;
    } finally {
      db.close();
    }
  };
  const mark = 'the-content-of-a-file';
  const kept = await ownFiles.upload('kept.txt', mark);
  await own.post(`${(await own.chat({ agent: 'lead' })).path}/messages?wait=true`, {
    text: stage.play('Read.').text,
    files: [kept.id],
  });
  const unused = await ownFiles.upload('unused.txt', 'Never used.');
  const half = request(`${own.url}/v1/files?name=half`, {
    method: 'POST',
    headers: { authorization: ownFiles.authorization },
  });
  half.on('error', () => {}).write(Buffer.alloc(1_000_000));
  await until(() => countOf('file_chunks') > 3);
  await own.process.kill('SIGKILL');
  await own.start();

  await until(() => countOf('files') === 1);
  expect([countOf('file_chunks'), await ownFiles.status(unused.id)]).toEqual([1, 404]);
  expect(filesHolding(join(dataDir, 'temporal'), mark)).toEqual([]);

  await own.process.kill('SIGTERM');
  const evercrew = commandIn(own.folder);
  await evercrew.ok('backup', 'all.tar.gz');
  await evercrew.ok('restore', 'all.tar.gz', '--replace');
  await own.start();
  expect(String(await ownFiles.read(kept.id))).toBe(mark);
});
