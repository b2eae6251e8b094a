import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Agent } from 'evercrew';
import { afterAll, onTestFinished, vi } from 'vitest';
import { ROOT, workspace } from '../../support/processes.js';

const real = (name) => join(ROOT, `node_modules/@modelcontextprotocol/server-${name}/dist/index.js`);
export const EVERYTHING = real('everything');
export const FILESYSTEM = real('filesystem');

let agents = 0;
/** Tests that mostly wait run side by side, and those cannot each clean up after themselves. */
const leftovers = [];
export const atEnd = (cleanUp) => leftovers.push(cleanUp);
afterAll(() => Promise.all(leftovers.map((cleanUp) => cleanUp())));

/** An agent with these MCP servers. */
export function agentWith(...servers) {
  const agent = new Agent({ name: `Agent ${++agents}`, model: 'm' });
  atEnd(() => agent.close());
  const handles = servers.map((server) => agent.mcp(server));
  return {
    agent,
    call: async (name, args) => (await agent.call(name, args)).data,
    skills: async () => (await handles[0].tools()).map(({ skill }) => skill),
  };
}

/** See puppet.js. */
export function puppet(plan) {
  const folder = workspace({}, atEnd);
  const log = join(folder.dir, 'log');
  const heard = (method) => {
    const lines = existsSync(log) ? readFileSync(log, 'utf8').split('\n').slice(0, -1) : [];
    return lines.map((line) => JSON.parse(line)).filter((entry) => entry.method === method);
  };
  const replan = (next) => folder.write('plan.json', JSON.stringify({ tools: [], ...next }));
  replan(plan);
  return {
    options: {
      name: 'puppet',
      command: process.execPath,
      args: [join(ROOT, 'tests/agent/mcp/puppet.js')],
      cwd: folder.dir,
    },
    heard,
    replan,
    pids: () => heard('start').map(({ pid }) => pid),
  };
}

/** The lines that the library prints during the test. */
export function warnings() {
  const lines = [];
  const spy = vi.spyOn(console, 'error').mockImplementation((line) => lines.push(line));
  onTestFinished(() => spy.mockRestore());
  return lines;
}

export const failureOf = (promise) =>
  promise.then(
    (value) => Promise.reject(new Error(`It gave ${JSON.stringify(value)}.`)),
    (error) => error.message,
  );
