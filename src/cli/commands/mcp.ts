import { Writable } from 'node:stream';
import { StdioServerTransport, serveStdio } from '@modelcontextprotocol/server/stdio';
import { within } from '../../common/timing.ts';
import type { Owner } from '../../protocol/caller.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import { createMcpServer } from '../../server/http/mcp/server.ts';
import { settingsFor } from '../client/connect.ts';
import { EXIT } from '../exit.ts';
import { STOP_MS, stopRequested } from '../lifetime.ts';
import { Host } from '../modules/host.ts';
import { reserveStdout } from '../print.ts';

/** Runs a module's agents for one MCP client, until that closes standard input. */
export async function mcp(module: string | undefined, options: Owner & { data?: string }): Promise<number> {
  const { user, context } = options;
  if (context !== undefined && user === undefined) throw new EvercrewError('BAD_REQUEST', '--context needs --user.');
  const write = process.stdout.write.bind(process.stdout);
  const protocolOutput = new Writable({ write: (chunk, _encoding, done) => void write(chunk, done) });
  reserveStdout();
  const stopped = stopRequested();
  const host = new Host(settingsFor(options), 'silent');
  try {
    const { agents } = await host.load(module);
    // The client is answered at once, since it would not wait for a first start that downloads Temporal.
    const started = host
      .start()
      .then((ops) => (user ? ops.as({ user, context, agents: agents.map(({ id }) => id) }) : ops));
    const closed = new Promise((resolve) => process.stdin.once('end', resolve));
    const setUp = { operations: () => started, onBug: (error: unknown) => console.error('evercrew:', error) };
    serveStdio(() => createMcpServer(setUp), { transport: new StdioServerTransport(process.stdin, protocolOutput) });
    await Promise.race([stopped, closed, started.then(() => closed)]);
    return EXIT.ok;
  } finally {
    await within(STOP_MS, host.close());
  }
}
