// evercrew leans on a few parts of its dependencies that are not public. An upgrade that changes one must fail here.
// The place where AI SDK providers keep their key is checked in tests/agent/models/adapters.test.js.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { createRequire } from 'node:module';
import { Socket } from 'node:net';
import { StreamableHTTPClientTransport } from '@modelcontextprotocol/client';
import { NativeConnection, Runtime, Worker } from '@temporalio/worker';
import { DummyDriver, Kysely, SqliteAdapter, SqliteIntrospector, SqliteQueryCompiler } from 'kysely';
import pg from 'pg';
import { expect, onTestFinished, test, vi } from 'vitest';

const workerSource = (path) =>
  readFileSync(
    createRequire(import.meta.url)
      .resolve('@temporalio/worker')
      .replace('index.js', path),
    'utf8',
  );

test("runtime/lean-worker.ts: Temporal's worker makes its sandbox through a method that a subclass can replace", () => {
  expect(String(Worker.create)).toContain('this.createWorkflowCreator(');
  expect(String(Worker.createWorkflowCreator)).toMatch(
    /^async createWorkflowCreator\(workflowBundle, compiledOptions, logger\)/,
  );
  expect(String(Worker.createWorkflowCreator)).toContain('isolateExecutionTimeoutMs');
  // A limit of undefined must reach Node as it is.
  expect(workerSource('workflow/reusable-vm.js').includes('timeout: isolateExecutionTimeoutMs,')).toBe(true);
});

test("runtime/private-sdk-runtime.ts: Temporal's global Runtime is read at once, and a subclass keeps its own", async () => {
  class Private extends Runtime {}
  const runtime = Private.create({ shutdownSignals: [] }, 'install');
  await runtime.shutdown();
  expect([Private._instance === runtime, Runtime.instantiator, Runtime.defaultOptions]).toEqual([true, undefined, {}]);

  const instance = vi.spyOn(Runtime, 'instance').mockImplementation(() => {
    throw new Error('Read.');
  });
  onTestFinished(() => instance.mockRestore());
  const created = [NativeConnection.connect(), Worker.create({ taskQueue: 'queue' })];
  expect(instance).toHaveBeenCalledTimes(2);
  await Promise.allSettled(created);
});

test("store/postgres-link.ts: a Postgres client's socket is its connection's stream", () => {
  expect(new pg.Client().connection.stream).toBeInstanceOf(Socket);
});

test("store/prepared.ts: a transaction has its database's adapter", async () => {
  const db = new Kysely({
    dialect: {
      createAdapter: () => new SqliteAdapter(),
      createDriver: () => new DummyDriver(),
      createIntrospector: (own) => new SqliteIntrospector(own),
      createQueryCompiler: () => new SqliteQueryCompiler(),
    },
  });
  const { adapter } = db.getExecutor();
  expect(adapter).toBeInstanceOf(SqliteAdapter);
  expect(await db.transaction().execute(async (tx) => tx.getExecutor().adapter)).toBe(adapter);
});

test("agent/mcp/http.ts: the MCP transport's errors have the wording that is matched", async () => {
  let posts = 0;
  const server = createServer((request, response) => {
    if (request.method !== 'POST' || posts++ > 0) response.writeHead(500).end('Own words');
    else response.writeHead(200, { 'content-type': 'text/event-stream' }).end('id: 1\ndata: \n\n');
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const reconnectionOptions = {
    initialReconnectionDelay: 1,
    reconnectionDelayGrowFactor: 1,
    maxReconnectionDelay: 1,
    maxRetries: 1,
  };
  const transport = new StreamableHTTPClientTransport(new URL(`http://127.0.0.1:${server.address().port}`), {
    reconnectionOptions,
  });
  onTestFinished(() => transport.close().finally(() => server.close().closeAllConnections()));
  const errors = [];
  transport.onerror = ({ message }) => errors.push(message);
  await transport.start();
  const ping = () => transport.send({ jsonrpc: '2.0', id: 1, method: 'ping' });

  await ping();
  await expect.poll(() => errors.some((message) => message.startsWith('Maximum reconnection attempts'))).toBe(true);
  await expect(ping()).rejects.toThrow(/^Error POSTing to endpoint: Own words$/);
});

test("agent/models/send.ts: Node's fetch keeps its dispatcher under the symbol that is read", async () => {
  await fetch('data:,');
  expect(globalThis[Symbol.for('undici.globalDispatcher.1')].dispatch).toBeTypeOf('function');
});
