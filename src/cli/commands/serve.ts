import type { AddressInfo } from 'node:net';
import { resolve } from 'node:path';
import { setFlagsFromString } from 'node:v8';
import express from 'express';
import { AgentDefinition } from '../../agent/definition.ts';
import { defaultModel } from '../../agent/models/default-model.ts';
import { isFile } from '../../common/files/local-imports.ts';
import { within } from '../../common/timing.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import { LLM_AGENT } from '../../protocol/temporal.ts';
import { announceServer } from '../../runtime/data-folder/server-record.ts';
import { readAccessSettings } from '../../server/http/access-settings.ts';
import { serveConsole } from '../../server/http/console.ts';
import { Guard } from '../../server/http/guard.ts';
import { isLoopback } from '../../server/http/origins.ts';
import { createRouter, ONLY_A_WORKER } from '../../server/http/router.ts';
import { readAccessFile } from '../../server/swarm/access-file.ts';
import { Hub, refuseUpgrade } from '../../server/swarm/hub.ts';
import { settingsFor } from '../client/connect.ts';
import { EXIT } from '../exit.ts';
import { STOP_MS, stopRequested } from '../lifetime.ts';
import { createServer, listen } from '../listen.ts';
import { findOptionalModule } from '../modules/find-module.ts';
import { Host } from '../modules/host.ts';
import { type Exports, loadAgents, mentionsAuthenticate } from '../modules/load-agents.ts';
import { printNote } from '../print.ts';
import { findWatcher } from '../watch/handover.ts';
import { banner } from './banner.ts';

export interface ServeOptions {
  port: number;
  host: string;
  role: 'all' | 'gateway' | 'worker';
  data?: string;
  agents: string;
  access?: string;
  tlsCert?: string;
  tlsKey?: string;
}

export async function serve(module: string | undefined, options: ServeOptions): Promise<number> {
  // With memory to spare, V8 lets garbage grow to several times the live heap. It is set here, not in the library,
  // since it affects the whole process.
  setFlagsFromString('--heap-growing-percent=50');
  const settings = settingsFor(options);
  const { token } = settings;
  const { role } = options;
  const { warnings, ...callers } = readAccessSettings();
  for (const warning of warnings) printNote(warning);
  const access = options.access === undefined ? undefined : readAccessFile(options.access, token);
  const watcher = findWatcher();
  const stopped = Promise.race([stopRequested(), ...(watcher ? [watcher.gone] : [])]);
  const host = new Host(settings, 'warn');
  const { session } = host;
  const server = createServer(options);
  let hub: Hub | undefined;
  let isReady = false;
  let isStopping = false;
  let removeAnnouncement = () => {};

  const notReady = () =>
    new EvercrewError('UNAVAILABLE', `evercrew is ${isStopping ? 'shutting down' : 'starting'}. Try again shortly.`);
  const onWarning = (message: string) => session.engine?.runtime.log.warn({}, message);

  function answerRequests(guard: Guard): void {
    const router = createRouter({
      guard,
      owns: '/',
      isWorker: role === 'worker',
      onBug: (error) => session.engine?.runtime.log.error({ err: error }, 'A request failed'),
      onWarning,
      async operations() {
        if (isReady && session.engine) return session.engine.ops;
        throw notReady();
      },
    });
    const app = express().disable('x-powered-by');
    if (role !== 'worker') app.use(serveConsole(guard));
    server.on('request', app.use(router));
  }
  server.on('upgrade', (request, socket, head) => {
    if (hub && !isStopping) hub.upgrade(request, socket, head);
    else refuseUpgrade(socket, role === 'worker' ? ONLY_A_WORKER : notReady());
  });

  async function start(): Promise<void> {
    const exports = await (role === 'gateway' ? loadForGateway(module, callers.jwt !== undefined) : load(host, module));
    const { agents = [], authenticate } = exports ?? {};
    const guard = new Guard({
      ...callers,
      token,
      authenticate,
      onWarning,
      agents: exports?.agents.map(({ id }) => id),
    });
    if (!guard.needsCredentials && !isLoopback(options.host)) {
      const problem = `Listening on ${options.host} would let other machines in.`;
      throw new EvercrewError('SETUP', `${problem} Set EVERCREW_TOKEN first.`);
    }
    answerRequests(guard);
    // Connect to Temporal before the previous server releases it, so that a reload does not restart the embedded
    // Temporal.
    const handover = watcher && (await host.connect().then(watcher.awaitHandover));
    if (isStopping) return;
    const url = await listen(server, handover?.port ?? options.port, options.host);
    const [ops, { runtime }] = await Promise.all([host.start(), host.engine()]);
    const model = defaultModel();
    if (role !== 'gateway')
      await runtime.host(new AgentDefinition({ name: LLM_AGENT, id: LLM_AGENT, model }), { stays: true });
    if (role !== 'worker')
      hub = new Hub(runtime, ops, {
        guard,
        token,
        access,
        url,
        model,
        agentsDir: resolve(options.agents),
        certificateFile: options.tlsCert && resolve(options.tlsCert),
      });
    if (isStopping) return;
    isReady = true;
    if (role !== 'worker') removeAnnouncement = announceServer(settings.dataDir, url);
    const ui = session.engine?.runtime.temporal.ui;
    if (handover?.port === undefined)
      console.log(banner({ url, role, agents, ui, settings, needsCredentials: guard.needsCredentials }));
    else console.log(`Reloaded. Agents: ${agents.map(({ id }) => id).join(', ')}`);
    watcher?.reportServing((server.address() as AddressInfo).port);
  }

  try {
    await Promise.race([start().then(() => stopped), stopped]);
    return EXIT.ok;
  } finally {
    isStopping = true;
    removeAnnouncement();
    server.close();
    await within(STOP_MS, Promise.all([hub?.close(), host.close()]));
  }
}

async function load(host: Host, module: string | undefined): Promise<Exports> {
  const found = findOptionalModule(module);
  return found === undefined ? { agents: [] } : host.load(found);
}

/**
 * A gateway runs no agent. It loads a module only to learn who its users are and which agents they may reach, so one
 * that has no users needs none of the module's packages or settings.
 */
async function loadForGateway(module: string | undefined, hasJwt: boolean): Promise<Exports | undefined> {
  const found = hasJwt || module === undefined || isFile(module) ? findOptionalModule(module) : undefined;
  return found !== undefined && (hasJwt || mentionsAuthenticate(found)) ? loadAgents(found) : undefined;
}
