import { once } from 'node:events';
import { createServer, type Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import express from 'express';
import { isLoopback } from '../../gateway/guard.ts';
import { createRouter } from '../../gateway/router.ts';
import { type Agent, definitionOf } from '../../library/agent.ts';
import { Session } from '../../library/session.ts';
import { EvercrewError, messageOf } from '../../protocol/errors.ts';
import { announceServer } from '../../runtime/server-record.ts';
import { readSettings, type Settings } from '../../runtime/settings.ts';
import { onStop } from '../lifetime.ts';
import { findModule, loadAgents } from '../load-agents.ts';
import { bold, dim } from '../style.ts';

export interface ServeOptions {
  port: number;
  host: string;
}

export async function serve(module: string | undefined, { port, host }: ServeOptions): Promise<void> {
  const settings = readSettings();
  const { token } = settings;
  if (!token && !isLoopback(host)) {
    throw new EvercrewError('SETUP', `Listening on ${host} would let other machines in. Set EVERCREW_TOKEN first.`);
  }
  const session = new Session({ settings, logLevel: 'warn', onNotice: console.error });
  session.install();
  const server = createServer();
  let forget = () => {};
  onStop(async () => {
    forget();
    server.close();
    await session.close();
  });

  const agents = await loadAgents(findModule(module));
  for (const agent of agents) definitionOf(agent).check();

  let isReady = false;
  const router = createRouter({
    access: token ? { token } : 'local',
    owns: '/',
    onBug: (error) => session.engine?.runtime.log.error({ err: error }, 'A request failed'),
    async operations() {
      if (isReady && session.engine) return session.engine.ops;
      throw new EvercrewError(
        'UNAVAILABLE',
        `evercrew is ${isReady ? 'shutting down' : 'starting'}. Try again shortly.`,
      );
    },
  });
  server.on('request', express().disable('x-powered-by').use(router));
  const url = await listen(server, port, host);
  await Promise.all(agents.map((agent) => agent.start()));
  isReady = true;
  forget = announceServer(settings.dataDir, url);
  console.log(banner(url, agents, session.engine?.runtime.temporal.ui, settings));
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
