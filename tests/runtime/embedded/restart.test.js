import { appendFileSync, readFileSync, statSync } from 'node:fs';
import { expect, test } from 'vitest';
import { freeze } from '../../support/processes.js';
import {
  acquire,
  isAlive,
  newOptions,
  occupy,
  recordOf,
  serverFile,
  startProgram,
  startWorkflow,
  statusOf,
} from './helpers.js';

const RESTARTED = 'The Temporal server died and was restarted.';

test('a killed server comes back at the same addresses with its work, however many hold it', async () => {
  const options = { ...(await newOptions()), ui: true };
  const [first, second] = [await acquire(options), await acquire(options)];
  await startWorkflow(first.address, 'kept');

  process.kill(recordOf(options).pid, 'SIGKILL');
  await expect.poll(() => [first.warnings, second.warnings]).toEqual([[RESTARTED], [RESTARTED]]);
  expect(await statusOf(first.address, 'kept')).toBe('RUNNING');
  expect((await fetch(first.ui)).status).toBe(200);

  await Promise.all([first.release(), second.release()]);
  expect(isAlive(recordOf(options).pid)).toBe(false);
});

test('leaving during a restart leaves no server', async () => {
  const options = await newOptions();
  const server = await acquire(options);
  const { pid } = recordOf(options);
  process.kill(pid, 'SIGKILL');
  await expect.poll(() => recordOf(options).pid).not.toBe(pid);

  await server.release();
  expect(isAlive(recordOf(options).pid)).toBe(false);
});

test('while its server is down, a folder keeps its port from other folders, and waits out a squatter', async () => {
  const options = await newOptions();
  const program = startProgram(options);
  const address = await program.address;
  const { pid, port } = recordOf(options);
  // A holder that is slow to notice: suspended, it keeps its claims and restarts nothing.
  await freeze(program.pid);
  process.kill(pid, 'SIGKILL');
  await expect.poll(() => isAlive(pid)).toBe(false);

  const neighbour = await acquire({ ...options, dataDir: (await newOptions()).dataDir });
  expect(neighbour.address).not.toBe(address);

  const squatter = await occupy(port);
  const warning = program.nextMessage();
  process.kill(program.pid, 'SIGCONT');
  expect(await warning).toContain(`another program has taken its port, ${port}`);
  const recovery = program.nextMessage();
  squatter.close();
  expect(await recovery).toBe(RESTARTED);
  await startWorkflow(address, 'back');
});

test('a full log is emptied, and its end kept', async () => {
  const options = await newOptions();
  await acquire(options);
  appendFileSync(serverFile(options, 'server.log'), `${'noise\n'.repeat(400_000)}last words\n`);

  await expect.poll(() => statSync(serverFile(options, 'server.log')).size).toBeLessThan(1_000_000);
  expect(readFileSync(serverFile(options, 'server.log.1'), 'utf8').includes('last words')).toBe(true);
});
