import { copyFileSync, existsSync, mkdirSync, readdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { CLI_VERSION } from '../../../src/runtime/embedded/index.ts';
import {
  acquire,
  isAlive,
  newOptions,
  realCli,
  recordOf,
  serverFile,
  startProgram,
  startWorkflow,
  statusOf,
  tempFolder,
  writeScript,
} from './helpers.js';

/** The real CLI under another version, with `serve` to run in place of its other commands. */
async function otherCli(version, serve) {
  const script = `[ "$1" = --version ] && { echo 'temporal version ${version}'; exit; }`;
  return writeScript(join(tempFolder(), 'temporal'), `${script}\n${serve ?? `exec '${await realCli()}' "$@"`}`);
}

test('a kill during the first start does no harm', async () => {
  const options = await newOptions();
  // It gets as far as an empty file, which Temporal would never fill in, and then hangs.
  const bin = await otherCli(CLI_VERSION, 'while [ "$1" != --db-filename ]; do shift; done; : >"$2"; exec sleep 600');
  const program = startProgram({ ...options, bin });
  await expect.poll(() => existsSync(serverFile(options, 'draft.db'))).toBe(true);
  const { pid } = recordOf(options);
  await program.kill();
  expect(existsSync(serverFile(options, 'temporal.db'))).toBe(false);

  const server = await acquire(options);
  await startWorkflow(server.address, 'first');
  expect(isAlive(pid)).toBe(false);
  expect(readdirSync(serverFile(options, '')).filter((name) => name.startsWith('draft'))).toEqual([]);
});

test('another version opens the database only after a backup, which is whole by itself', async () => {
  const options = await newOptions();
  const versionOf = () => readFileSync(serverFile(options, 'version'), 'utf8').trim();
  const old = await acquire({ ...options, bin: await otherCli('1.8.0') });
  await startWorkflow(old.address, 'before');
  await old.release();
  expect(versionOf()).toBe('1.8.0');

  const upgraded = await acquire(options);
  const backup = serverFile(options, 'temporal.db.1.8.0.backup');
  expect(upgraded.warnings).toEqual([expect.stringContaining(backup)]);
  expect(versionOf()).toBe(CLI_VERSION);
  await startWorkflow(upgraded.address, 'after');
  await upgraded.release();
  expect((await acquire(options)).warnings).toEqual([]);

  const restored = await newOptions();
  mkdirSync(serverFile(restored, ''), { recursive: true });
  copyFileSync(backup, serverFile(restored, 'temporal.db'));
  const { address } = await acquire(restored);
  expect(await statusOf(address, 'before')).toBe('RUNNING');
  await expect(statusOf(address, 'after')).rejects.toMatchObject({ name: 'WorkflowNotFoundError' });
});

test('a damaged database is explained and left as it is', async () => {
  const options = await newOptions();
  const file = serverFile(options, 'temporal.db');
  mkdirSync(serverFile(options, ''), { recursive: true });
  writeFileSync(file, 'not a database');

  await expect(acquire(options)).rejects.toMatchObject({
    code: 'SETUP',
    message: expect.stringContaining(`${file} cannot be read`),
  });
  expect(readFileSync(file, 'utf8')).toBe('not a database');
});

test('a second server is never started on an open database, even with the first one’s record gone', async () => {
  const options = await newOptions();
  const program = startProgram(options);
  const address = await program.address;
  await startWorkflow(address, 'kept');
  await program.kill();

  const [record, hidden] = [serverFile(options, 'server.json'), serverFile(options, 'hidden.json')];
  renameSync(record, hidden);
  const outcome = await acquire(options).catch((error) => error);
  renameSync(hidden, record);
  expect(outcome).toMatchObject({ code: 'SETUP', message: expect.stringContaining('temporal.db open') });
  expect(await statusOf(address, 'kept')).toBe('RUNNING');
});
