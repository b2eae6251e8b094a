// An MCP server over stdio that misbehaves on demand. It reads `plan.json` in its folder, and notes what happens in `log`.
import { spawn } from 'node:child_process';
import { appendFileSync, readFileSync } from 'node:fs';
import { createInterface } from 'node:readline';

const plan = () => JSON.parse(readFileSync('plan.json', 'utf8'));
const note = (entry) => appendFileSync('log', `${JSON.stringify(entry)}\n`);
const send = (message) => console.log(JSON.stringify({ jsonrpc: '2.0', ...message }));
const says = (text) => ({ content: [{ type: 'text', text }] });

const { atStart, isStubborn, exitsAtUnknown } = plan();
note({ method: 'start', pid: process.pid });
console.log('A banner on the wrong stream');
if (atStart) console.error(`No licence for ${process.env.LICENCE}`);
if (atStart === 'exit') process.exit(3);
if (isStubborn) {
  const holdOn = 'process.on("SIGTERM", () => {}); setInterval(() => {}, 1000)';
  note({ method: 'start', pid: spawn(process.execPath, ['-e', holdOn], { stdio: 'ignore' }).pid });
  process.on('SIGTERM', () => {});
  setInterval(() => {}, 1000);
}

const acts = {
  reply: ({ result }) => result,
  raw: ({ result }, id) => console.log(`{"jsonrpc":"2.0","id":${id},"result":${result}}`),
  hang: () => undefined,
  freeze: () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 60_000),
  crash() {
    console.error('Out of cheese');
    process.exit(7);
  },
  announce() {
    send({ method: 'notifications/tools/list_changed' });
    return says('Announced.');
  },
};

const methods = {
  initialize: ({ protocolVersion }) => ({
    protocolVersion,
    capabilities: { tools: { listChanged: true } },
    serverInfo: { name: 'puppet', version: '1' },
  }),
  ping: () => ({}),
  'tools/list'({ cursor = '0' }) {
    const tools = plan().tools.map((tool) => (typeof tool === 'string' ? { name: tool } : tool));
    const end = Number(cursor) + 2;
    return { tools: tools.slice(Number(cursor), end), nextCursor: end < tools.length ? String(end) : undefined };
  },
  'tools/call': ({ name, arguments: args }, id) => (acts[name] ?? (() => says(`Ran ${name}.`)))(args, id),
};

for await (const line of createInterface({ input: process.stdin })) {
  const { id, method, params } = JSON.parse(line);
  note({ id, method, params });
  if (exitsAtUnknown && id !== undefined && !methods[method]) process.exit(1);
  const result = atStart === 'hang' ? undefined : methods[method]?.(params, id);
  if (result) send({ id, result });
}
