import { spawn } from 'node:child_process';
import { cpSync, rmSync, writeFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import {
  acquire,
  isAlive,
  newOptions,
  recordOf,
  serverFile,
  startProgram,
  startWorkflow,
  statusOf,
} from './helpers.js';

test('programs that start at the same moment share one server, and the last one out stops it', async () => {
  const options = await newOptions();
  const programs = [startProgram(options), startProgram(options), startProgram(options)];
  const addresses = await Promise.all(programs.map(({ address }) => address));
  const { pid, port } = recordOf(options);
  expect(addresses).toEqual(Array(3).fill(`127.0.0.1:${port}`));

  expect(await programs[0].leave()).toBe(0);
  await startWorkflow(addresses[0], 'after-one-left');
  expect(recordOf(options).pid).toBe(pid);

  expect(await Promise.all([programs[1].leave(), programs[2].leave()])).toEqual([0, 0]);
  expect(isAlive(pid)).toBe(false);
});

test('shares within one process are counted, and releasing one twice gives up only that one', async () => {
  const options = await newOptions();
  const [first, second] = await Promise.all([acquire(options), acquire({ ...options, ui: true })]);
  const { pid } = recordOf(options);
  expect(second).toMatchObject({
    address: first.address,
    ui: undefined,
    warnings: [expect.stringContaining('UI stays off')],
  });

  await first.release();
  first.releaseSync();
  expect(isAlive(pid)).toBe(true);
  second.releaseSync();
  expect(isAlive(pid)).toBe(false);
});

test('a program that never releases its share still ends, and takes the server with it', async () => {
  const options = await newOptions();
  for (const [ending, status] of Object.entries({ 'run-out': 0, exit: 3 })) {
    expect(await startProgram(options, ending).exited).toBe(status);
    expect(isAlive(recordOf(options).pid)).toBe(false);
  }
});

test('Ctrl-C reaches the program and spares the server', async () => {
  const options = await newOptions();
  const program = startProgram(options);
  const address = await program.address;
  const { pid } = recordOf(options);

  const heard = program.nextMessage();
  process.kill(-program.pid, 'SIGINT');
  expect(await heard).toBe('interrupted');
  await startWorkflow(address, 'while-winding-down');
  expect(recordOf(options).pid).toBe(pid);
  expect(await program.leave()).toBe(0);
  expect(isAlive(pid)).toBe(false);
});

test('the server of a killed program is adopted, and stopped by its new holder', async () => {
  const options = await newOptions();
  const program = startProgram(options);
  const address = await program.address;
  const { pid } = recordOf(options);
  await program.kill();

  const server = await acquire(options);
  expect([server.address, recordOf(options).pid]).toEqual([address, pid]);
  await server.release();
  expect(isAlive(pid)).toBe(false);
});

test('a leftover with a UI is replaced when the UI is off', async () => {
  const options = await newOptions();
  const program = startProgram({ ...options, ui: true });
  await startWorkflow(await program.address, 'kept');
  const { pid, uiPort } = recordOf(options);
  await program.kill();

  const server = await acquire(options);
  expect(isAlive(pid)).toBe(false);
  await expect(fetch(`http://127.0.0.1:${uiPort}`)).rejects.toThrow('fetch failed');
  expect(await statusOf(server.address, 'kept')).toBe('RUNNING');
});

test('a record that is stale or damaged is ignored, and the process it names is left alone', async () => {
  const options = await newOptions();
  await (await acquire(options)).release();
  const bystander = spawn('sleep', ['600'], { detached: true, stdio: 'ignore' });
  onTestFinished(() => void bystander.kill());

  for (const text of [JSON.stringify({ ...recordOf(options), pid: bystander.pid }), '{"pid": ']) {
    writeFileSync(serverFile(options, 'server.json'), text);
    const server = await acquire(options);
    await startWorkflow(server.address, text);
    await server.release();
  }
  expect(isAlive(bystander.pid)).toBe(true);
});

test('a copy of a data folder gets its own server, and spares the original’s', async () => {
  const [original, copy] = [await newOptions(), await newOptions()];
  const address = await startProgram(original).address;
  cpSync(original.dataDir, copy.dataDir, { recursive: true });

  const server = await acquire(copy);
  expect(server.address).not.toBe(address);
  await server.release();
  expect(isAlive(recordOf(original).pid)).toBe(true);
});

test('a holder whose data folder was deleted still stops the server', async () => {
  const options = await newOptions();
  const server = await acquire(options);
  const { pid } = recordOf(options);
  rmSync(options.dataDir, { recursive: true });
  await server.release();
  expect(isAlive(pid)).toBe(false);
});
