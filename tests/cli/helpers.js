import { once } from 'node:events';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { expect } from 'vitest';
import { CLI, ROOT } from '../support/processes.js';

export const CREW = join(ROOT, 'tests/fixtures/crew.js');

/** For a command that must find a model setting, but never calls the model. */
export const UNUSED_MODEL = { OPENAI_BASE_URL: 'http://127.0.0.1:9/v1' };

/** The command, to be run in a workspace. */
export function commandIn(folder, baseEnv = {}) {
  const start = (args, env) => folder.node([CLI, ...args], { ...baseEnv, ...env });
  const run = (args, { input = '', env } = {}) => {
    const child = start(args, env);
    // A command that fails early never reads its input.
    child.stdin.on('error', () => {}).end(input);
    return child.exited;
  };
  return {
    start,
    run,
    /** What a command that must succeed prints. */
    async ok(...args) {
      const { code, stdout, stderr } = await run(args);
      expect(code, stderr).toBe(0);
      return stdout;
    },
    async json(...args) {
      return JSON.parse(await this.ok(...args, '--json'));
    },
  };
}

/** A failure is one short explanation, with no stack trace. */
export function expectExplained({ code, stdout, stderr }, pattern) {
  expect(stderr).toMatch(pattern);
  expect(stderr).toMatch(/^evercrew: [^\n]{10,400}\n$/);
  expect({ code, stdout }).toEqual({ code: 1, stdout: '' });
}

export function jsonLines(text) {
  return text
    .trimEnd()
    .split('\n')
    .map((line) => JSON.parse(line));
}

/** A loopback port on which every connection is dropped. Unlike a closed one, nobody else can take it meanwhile. */
export async function deadPort(onFinished) {
  const server = createServer((socket) => socket.resetAndDestroy());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onFinished(() => void server.close());
  return server.address().port;
}

/** A loopback port that was free a moment ago. */
export async function closedPort() {
  const server = createServer();
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

/** A model's text that pauses after its first part, until the gate opens. */
export async function* pausing(first, { opened }, rest) {
  yield first;
  await opened;
  yield rest;
}
