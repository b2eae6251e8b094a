import { join } from 'node:path';
import { Client, Connection } from '@temporalio/client';
import { afterAll, expect, inject, onTestFinished } from 'vitest';
import { Postgres } from '../../scripts/harness/postgres.ts';
import { eventStream } from './event-stream.js';
import { CLI, cleanEnv, ROOT, run, until, workspace } from './processes.js';
import { startStage } from './stage.js';

/** One server for all the tests of a file. */
export function sharedServer(options) {
  return startServer({ ...options, onFinished: afterAll });
}

/**
 * `evercrew serve` as a real process, on tests/fixtures/crew.js, with the stage as its model and skills. `module: false`
 * serves none. With TEST_STORE=postgres, each gets a Postgres, unless the test is about SQLite and says `store: 'sqlite'`.
 */
export async function startServer({ env = {}, flags = [], onFinished = onTestFinished, ...given } = {}) {
  const stage = given.stage ?? (await startStage());
  if (!given.stage) onFinished(() => stage.close());
  const isOnPostgres =
    (given.store ?? process.env.TEST_STORE) === 'postgres' && !given.folder && !env.EVERCREW_DATABASE_URL;
  const postgres = isOnPostgres && (await Postgres.start());
  if (postgres) onFinished(() => postgres.remove());
  const folder = given.folder ?? workspace({}, onFinished);
  if (postgres) folder.env.EVERCREW_DATABASE_URL = (await postgres.database()).url;
  const headers = env.EVERCREW_TOKEN ? { authorization: `Bearer ${env.EVERCREW_TOKEN}` } : {};
  const closers = [];
  onFinished(() => Promise.all(closers.map((close) => close())));

  async function request(method, path, body) {
    const text = typeof body === 'string' || Buffer.isBuffer(body) ? body : JSON.stringify(body);
    const response = await fetch(server.url + path, { method, body: text, headers });
    const reply = await response.text();
    return { status: response.status, headers: response.headers, body: reply ? JSON.parse(reply) : undefined };
  }

  /** The body of a request that must succeed. */
  async function ok(method, path, body) {
    const reply = await request(method, path, body);
    expect(reply.status, JSON.stringify(reply.body?.error)).toBeLessThan(300);
    return reply.body;
  }

  const server = {
    stage,
    folder,
    request,
    get: (path) => ok('GET', path),
    post: (path, body) => ok('POST', path, body),

    /** It comes back on the same port if that is given. */
    async start(module = given.module ?? join(ROOT, 'tests/fixtures/crew.js'), port = undefined) {
      const args = [...(module ? [module] : []), '--port', port ?? '0', ...flags];
      server.process = folder.node([CLI, 'serve', ...args], { ...stage.env, ...env });
      [server.url] = await server.process.printed(/https?:\/\/127\.0\.0\.1:\d+/);
      return server;
    },

    follow(path) {
      const stream = eventStream(() => server.url + path, headers);
      closers.push(stream.close);
      return stream.connect();
    },

    async chat(fields = {}) {
      const chat = await server.post('/v1/chats', { agent: 'boss', ...fields });
      const path = `/v1/chats/${chat.id}`;
      const messages = async () => (await server.get(`${path}/messages?limit=1000`)).messages;
      return {
        ...chat,
        path,
        messages,
        send: (text, id) => server.post(`${path}/messages`, { text, id }),
        ask: (text, id) => server.post(`${path}/messages?wait=true`, { text, id }),
        dispatch: (task) => server.post('/v1/jobs', { chat: chat.id, task }),
        follow: () => server.follow(`${path}/events`),
        replies: async () => (await messages()).filter(({ role }) => role === 'assistant').map(({ text }) => text),
        idle: () => until(async () => (await server.get(path)).status === 'idle'),
      };
    },

    /** Waits for a job to have this status, and returns it. */
    job: (id, status) =>
      until(async () => {
        const job = await server.get(`/v1/jobs/${id}`);
        return job.status === status && job;
      }),

    async temporal() {
      const { address, namespace } = (await server.get('/healthz')).temporal;
      const connection = await Connection.connect({ address });
      closers.push(() => connection.close());
      return new Client({ connection, namespace });
    },

    /** Runs `temporal workflow …` against the server's Temporal, and returns what it printed as JSON. */
    async temporalCli(...args) {
      const { address } = (await server.get('/healthz')).temporal;
      const command = ['workflow', ...args, '--address', address, '--output', 'json'];
      const { code, stdout, stderr } = await run(inject('temporalBin'), command, { env: cleanEnv() }).exited;
      expect(code, stderr).toBe(0);
      return /^[[{]/.test(stdout) ? JSON.parse(stdout) : undefined;
    },
  };
  return server.start();
}
