import { execFileSync, fork } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readFileSync, realpathSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { Client, Connection } from '@temporalio/client';
import { onTestFinished } from 'vitest';
import { acquireEmbeddedServer, CLI_VERSION, findTemporalBinary } from '../../../src/runtime/embedded/index.ts';
import { stopProcess } from '../../../src/runtime/embedded/process.ts';
import { readRecord } from '../../../src/runtime/embedded/record.ts';
import { sparePort } from '../../support/ports.js';

export const realCli = () =>
  findTemporalBinary({
    bin: process.env.EVERCREW_TEMPORAL_BIN,
    source: process.env.EVERCREW_TEMPORAL_SOURCE || 'auto',
  });

export function tempFolder() {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'evercrew-embedded-')));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

export function writeScript(file, body) {
  mkdirSync(dirname(file), { recursive: true });
  writeFileSync(file, `#!/bin/sh\n${body}\n`, { mode: 0o755 });
  return file;
}

/** Listens on loopback until the test ends. */
export async function occupy(port = 0, server = createServer((socket) => socket.destroy())) {
  await once(server.listen(port, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return server;
}

/** The folder in which a cache keeps the pinned CLI. */
export const cliFolderIn = (cacheDir) => join(cacheDir, `temporal-${CLI_VERSION}`);

/** Options for a new data folder, with preferred ports and a cache of its own that holds the real CLI. */
export async function newOptions() {
  const root = tempFolder();
  const cacheDir = join(root, 'cache');
  mkdirSync(cliFolderIn(cacheDir), { recursive: true });
  symlinkSync(await realCli(), join(cliFolderIn(cacheDir), 'temporal'));
  const preferredPorts = { port: await sparePort(), uiPort: await sparePort() };
  return { dataDir: join(root, 'data'), cacheDir, preferredPorts, ui: false, source: 'pip' };
}

export const serverFile = ({ dataDir }, name) => join(dataDir, 'temporal', name);

export const recordOf = (options) => JSON.parse(readFileSync(serverFile(options, 'server.json'), 'utf8'));

export function isAlive(pid) {
  try {
    return !execFileSync('ps', ['-o', 'state=', '-p', String(pid)], { encoding: 'utf8' }).startsWith('Z');
  } catch {
    return false;
  }
}

/** Takes a share in this process. `warnings` collects what it reports. */
export async function acquire(options) {
  const warnings = [];
  const server = await acquireEmbeddedServer({ ...options, onWarning: (message) => warnings.push(message) });
  onTestFinished(() => server.release());
  return { ...server, warnings };
}

/** Runs holder-program.js in a process group of its own, as a shell runs a job. */
export function startProgram(options, ending = 'on-message') {
  const child = fork(join(import.meta.dirname, 'holder-program.js'), [JSON.stringify(options), ending], {
    execArgv: [],
    detached: true,
  });
  const exited = once(child, 'exit').then(([code, signal]) => code ?? signal);
  const nextMessage = () => Promise.race([once(child, 'message').then(([message]) => message), exited]);
  onTestFinished(async () => {
    child.kill('SIGKILL');
    await exited;
    const leftover = readRecord(serverFile(options, ''));
    if (leftover) await stopProcess(leftover);
  });
  const end = (act) => () => {
    act();
    return exited;
  };
  return {
    pid: child.pid,
    address: nextMessage(),
    nextMessage,
    exited,
    leave: end(() => child.send('leave')),
    kill: end(() => child.kill('SIGKILL')),
  };
}

export async function withClient(address, use) {
  const connection = await Connection.connect({ address });
  try {
    return await use(new Client({ connection }));
  } finally {
    await connection.close();
  }
}

/** No worker ever takes it, so it stays open for as long as the database lasts. */
export const startWorkflow = (address, workflowId) =>
  withClient(address, (client) => client.workflow.start('waits', { workflowId, taskQueue: 'unattended' }));

export const statusOf = (address, workflowId) =>
  withClient(address, async (client) => (await client.workflow.getHandle(workflowId).describe()).status.name);
