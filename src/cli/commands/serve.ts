import { once } from 'node:events';
import { createServer, type Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import express from 'express';
import { isLoopback } from '../../gateway/guard.ts';
import { createRouter } from '../../gateway/router.ts';
import type { Agent } from '../../library/agent.ts';
import { EvercrewError, messageOf } from '../../protocol/errors.ts';
import { announceServer } from '../../runtime/server-record.ts';
import type { Settings } from '../../runtime/settings.ts';
import { within } from '../../runtime/timing.ts';
import { settingsFor } from '../client/connect.ts';
import { EXIT } from '../exit.ts';
import { STOP_MS, stopRequested } from '../lifetime.ts';
import { Host } from '../modules/host.ts';
import { bold, dim } from '../style.ts';
import { findWatcher } from '../watch/handover.ts';

export interface ServeOptions {
  port: number;
  host: string;
  data?: string;
}

export async function serve(module: string | undefined, options: ServeOptions): Promise<number> {
  const settings = settingsFor(options);
  const { token } = settings;
  if (!token && !isLoopback(options.host)) {
    const problem = `Listening on ${options.host} would let other machines in.`;
    throw new EvercrewError('SETUP', `${problem} Set EVERCREW_TOKEN first.`);
  }
  const watcher = findWatcher();
  const stopped = Promise.race([stopRequested(), ...(watcher ? [watcher.gone] : [])]);
  const host = new Host(settings, 'warn');
  const { session } = host;
  const server = createServer();
  let isReady = false;
  let isStopping = false;
  let forget = () => {};

  const router = createRouter({
    access: token ? { token } : 'local',
    owns: '/',
    onBug: (error) => session.engine?.runtime.log.error({ err: error }, 'A request failed'),
    async operations() {
      if (isReady && session.engine) return session.engine.ops;
      const state = isStopping ? 'shutting down' : 'starting';
      throw new EvercrewError('UNAVAILABLE', `evercrew is ${state}. Try again shortly.`);
    },
  });
  server.on('request', express().disable('x-powered-by').use(router));

  async function start(): Promise<void> {
    const agents = await host.load(module);
    // Holding Temporal before the last server lets go of it spares a reload its restart.
    const handover = watcher && (await host.connect().then(watcher.awaitTurn));
    if (isStopping) return;
    const url = await listen(server, handover?.port ?? options.port, options.host);
    await host.start();
    if (isStopping) return;
    isReady = true;
    forget = announceServer(settings.dataDir, url);
    const ui = session.engine?.runtime.temporal.ui;
    if (handover?.port === undefined) console.log(banner(url, agents, ui, settings));
    else console.log(`Reloaded. Agents: ${agents.map(({ id }) => id).join(', ')}`);
    watcher?.reportServing((server.address() as AddressInfo).port);
  }

  try {
    await Promise.race([start().then(() => stopped), stopped]);
    return EXIT.ok;
  } finally {
    isStopping = true;
    forget();
    server.close();
    await within(STOP_MS, host.close());
  }
}

async function listen(server: Server, port: number, host: string): Promise<string> {
  // Longer than the idle time of common clients and load balancers, so that they close first.
  server.keepAliveTimeout = 75_000;
  try {
    await once(server.listen(port, host), 'listening');
  } catch (error) {
    const isBusy = (error as NodeJS.ErrnoException).code === 'EADDRINUSE';
    const problem = isBusy
      ? `Port ${port} is already in use`
      : `Cannot listen on ${host}, port ${port}: ${messageOf(error)}`;
    throw new EvercrewError(
      'SETUP',
      `${problem}. ${isBusy ? 'Stop what is using it, or choose another with --port.' : 'Check --host and --port.'}`,
    );
  }
  const name = ['0.0.0.0', '::'].includes(host) ? '127.0.0.1' : host.includes(':') ? `[${host}]` : host;
  return `http://${name}:${(server.address() as AddressInfo).port}`;
}

function banner(url: string, agents: Agent[], ui: string | undefined, { token, dataDir }: Settings): string {
  const curl = `curl${token ? ' -H "Authorization: Bearer $EVERCREW_TOKEN"' : ''}`;
  const agent = agents[0]?.id;
  return [
    `evercrew is listening on ${bold(url)}`,
    `  Agents       ${agents.map(({ id }) => id).join(', ')}`,
    `  Temporal UI  ${ui ?? 'none'}`,
    `  Data         ${dataDir}`,
    '',
    dim('Try it:'),
    `  ${curl} ${url}/v1/chats -d '{"agent":"${agent}","id":"try-${agent?.slice(0, 100)}"}' && \\`,
    `  ${curl} '${url}/v1/chats/try-${agent?.slice(0, 100)}/messages?wait=true' -d '{"text":"Hello! What can you do?"}'`,
  ].join('\n');
}
