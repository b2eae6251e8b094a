// Backups and restores of small folders, with no Temporal server.

import { createHash } from 'node:crypto';
import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync, gzipSync } from 'node:zlib';
import { DatabaseSync } from '@photostructure/sqlite';
import { Header } from 'tar';
import { expect, test } from 'vitest';
import { withExclusiveFolder } from '../../../dist/src/runtime/data-folder/folder-lock.js';
import { openStore } from '../../../dist/src/runtime/open-store.js';
import { readSettings } from '../../../dist/src/runtime/settings.js';
import { commandIn, expectExplained } from '../../cli/helpers.js';
import { workspace } from '../../support/processes.js';

const DATABASES = ['evercrew.db', 'temporal/temporal.db'];
const open = (dataDir) => openStore(readSettings({ EVERCREW_DATA: dataDir }));

/** Runs `evercrew backup` or `evercrew restore`. It returns the outcome, or throws what the command has printed. */
const command =
  (name) =>
  async (dataDir, file, ...flags) => {
    const { code, stdout, stderr } = await commandIn(workspace()).run([
      name,
      file,
      '--data',
      dataDir,
      '--json',
      ...flags,
    ]);
    if (code !== 0) throw new Error(stderr);
    return JSON.parse(stdout);
  };
const backUp = command('backup');
const restore = command('restore');

/** A folder as kill -9 leaves it: the mark of each database is only in its write-ahead log. */
function killedFolder(dir, mark) {
  const { dir: live } = workspace();
  mkdirSync(join(live, 'temporal'));
  const databases = DATABASES.map((name) => new DatabaseSync(join(live, name)));
  for (const db of databases) db.exec(`pragma journal_mode = wal; create table marks as select '${mark}' as mark`);
  cpSync(live, dir, { recursive: true });
  for (const db of databases) db.close();
  return dir;
}

function marksIn(dataDir) {
  return DATABASES.map((name) => {
    const db = new DatabaseSync(join(dataDir, name));
    const { mark } = db.prepare('select mark from marks').get();
    db.close();
    return mark;
  });
}

async function setUp() {
  const folder = workspace();
  const file = join(folder.dir, 'backup.tar.gz');
  await backUp(killedFolder(join(folder.dir, 'source'), 'saved'), file);
  return { ...folder, file };
}

function archiveOf(...entries) {
  const blocks = entries.flatMap(({ content = '', ...fields }) => {
    const body = Buffer.from(content);
    const header = new Header({ type: 'File', size: body.length, mtime: new Date(), ...fields });
    header.encode();
    return [header.block, body, Buffer.alloc((512 - (body.length % 512)) % 512)];
  });
  return gzipSync(Buffer.concat([...blocks, Buffer.alloc(1024)]));
}

test('a backup is private, has what only the logs held, and replaces nothing unasked', async () => {
  const { dir, dataDir, file } = await setUp();
  expect(statSync(file).mode & 0o777).toBe(0o600);
  await expect(backUp(join(dir, 'source'), file)).rejects.toThrow(/exists.*--replace/);
  await expect(backUp(join(dir, 'source'), join(dir, 'source/b.tgz'))).rejects.toThrow(/inside the data folder/);
  await expect(backUp(dataDir, file)).rejects.toThrow(/no evercrew data/);

  killedFolder(dataDir, 'own');
  await expect(restore(dataDir, file)).rejects.toThrow(/holds data already.*--replace/);
  const { keptIn } = await restore(dataDir, file, '--replace');
  expect(statSync(join(dataDir, 'evercrew.db')).mode & 0o777).toBe(0o600);
  expect([marksIn(dataDir), marksIn(keptIn)]).toEqual([
    ['saved', 'saved'],
    ['own', 'own'],
  ]);

  writeFileSync(file, gunzipSync(readFileSync(file)));
  expect(await restore(join(dir, 'new'), file)).toEqual({ dataDir: join(dir, 'new'), createdAt: expect.any(Number) });
  expect(marksIn(join(dir, 'new'))).toEqual(['saved', 'saved']);
});

test('a damaged database is not backed up over a good backup', async () => {
  const { dir, file } = await setUp();
  const before = readFileSync(file);
  writeFileSync(join(dir, 'source/evercrew.db'), 'Not a database. '.repeat(100));
  await expect(backUp(join(dir, 'source'), file, '--replace')).rejects.toThrow(/No backup.*evercrew.db cannot be read/);
  expect(readFileSync(file)).toEqual(before);
});

test('a bad archive is refused with its fault, before anything is written', async () => {
  const { dir, dataDir, file } = await setUp();
  const good = readFileSync(file);
  const plain = gunzipSync(good);
  const empty = { bytes: 0, sha256: createHash('sha256').digest('hex') };
  const names = [...DATABASES, 'temporal/version'];
  const files = Object.fromEntries(names.map((name) => [name, empty]));
  const manifest = (more) => ({
    path: 'evercrew-backup.json',
    content: JSON.stringify({ version: 1, evercrew: '9.0.0', storeFormat: 1, createdAt: 0, files, ...more }),
  });
  const all = names.map((path) => ({ path }));

  for (const [bytes, fault] of [
    [good.subarray(0, good.length / 2), /cut short/],
    [good.subarray(0, -4), /cut short/],
    [plain.subarray(0, 4096), /cut short/],
    [
      Buffer.from(plain.toString('latin1').replace('saved', 'faked'), 'latin1'),
      /evercrew.db does not match its checksum/,
    ],
    ['', /not a backup/],
    ['Some notes. '.repeat(100), /not a backup/],
    [archiveOf({ path: 'package/index.js' }), /not a backup/],
    [archiveOf(manifest({ version: 2 })), /newer evercrew \(9.0.0\)/],
    [archiveOf(manifest({ storeFormat: 999 }), ...all), /newer evercrew/],
    [archiveOf(manifest({ files: {} })), /damaged/],
    [archiveOf(manifest(), { path: '../outside' }), /"..\/outside", which has no place/],
    [archiveOf(manifest(), { path: join(dir, 'outside') }), /outside", which has no place/],
    [archiveOf(manifest(), { path: 'evercrew.db', type: 'SymbolicLink', linkpath: '../outside' }), /no place/],
    [archiveOf(manifest(), ...all, all[0]), /no place/],
  ]) {
    writeFileSync(file, bytes);
    await expect(restore(dataDir, file), String(fault)).rejects.toThrow(fault);
  }
  expect(readdirSync(dir).sort()).toEqual(['backup.tar.gz', 'node_modules', 'source']);
});

test('an open store keeps a backup and a restore out, and they keep a store from opening', async () => {
  const { dataDir, file } = await setUp();
  const store = await open(dataDir);
  await expect(backUp(dataDir, file, '--replace')).rejects.toThrow(/in use/);
  await expect(restore(dataDir, file, '--replace')).rejects.toThrow(/in use/);
  await store.close();
  await withExclusiveFolder(dataDir, () => expect(open(dataDir)).rejects.toThrow(/backup or a restore.*under way/));
});

test('a restore that is killed at any of its renames leaves all of the old data or all of the new', async () => {
  const folder = await setUp();
  folder.write(
    'kill.cjs',
    `const fs = require('node:fs');
    const { renameSync } = fs;
    let left = Number(process.env.RENAMES);
    fs.renameSync = (...args) => (left-- === 0 ? process.kill(process.pid, 'SIGKILL') : renameSync(...args));`,
  );
  const { run } = commandIn(folder, { NODE_OPTIONS: '--require ./kill.cjs' });
  // Just before it is decided, between a database and its log, and between the two databases.
  const outcomes = [1, 3, 6].map(async (renames) => {
    const dataDir = killedFolder(join(folder.dir, `data-${renames}`), 'own');
    const args = ['restore', folder.file, '--replace', '--data', dataDir];
    expect(await run(args, { env: { RENAMES: renames } })).toMatchObject({ signal: 'SIGKILL' });
    await (await open(dataDir)).close();
    expect(existsSync(join(dataDir, 'restoring'))).toBe(false);
    const kept = readdirSync(dataDir).filter((name) => name.startsWith('replaced-'));
    return [dataDir, ...kept.map((name) => join(dataDir, name))].flatMap(marksIn).join(' ');
  });
  expect(await Promise.all(outcomes)).toEqual(['own own', 'saved saved own own', 'saved saved own own']);
});

test('with Postgres or an outside Temporal, the commands say what to do instead', async () => {
  const { run } = commandIn(workspace());
  const [backup, restored] = await Promise.all([
    run(['backup', 'b.tgz'], { env: { EVERCREW_DATABASE_URL: 'postgres://127.0.0.1:9/crew' } }),
    run(['restore', 'b.tgz'], { env: { TEMPORAL_ADDRESS: '127.0.0.1:9' } }),
  ]);
  expectExplained(backup, /EVERCREW_DATABASE_URL is set.*pg_dump/);
  expectExplained(restored, /TEMPORAL_ADDRESS is set.*new, empty TEMPORAL_NAMESPACE/);
});
