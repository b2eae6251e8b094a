import { randomUUID } from 'node:crypto';
import { type IncomingMessage, STATUS_CODES } from 'node:http';
import type { Duplex } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { WebSocketServer } from 'ws';
import { repeat } from '../../common/timing.ts';
import { VERSION } from '../../common/version.ts';
import { expireMail } from '../../core/retention/expire-mail.ts';
import { removeHub } from '../../core/swarm/hubs.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import { AGENT_PATH, CLIENT_PATH } from '../../protocol/swarm.ts';
import type { Operations } from '../../runtime/operations/operations.ts';
import type { Runtime } from '../../runtime/runtime.ts';
import { isOutage } from '../../store/store.ts';
import { bearerOf, guard, isSameToken } from '../http/guard.ts';
import { STATUS } from '../http/respond.ts';
import type { AccessList } from './access-file.ts';
import type { LaunchSettings } from './child-process.ts';
import { Children } from './children.ts';
import { serveClient } from './clients.ts';
import { FrameQueue } from './frame-queue.ts';
import { FrameRouter } from './frame-router.ts';
import { HEARTBEAT_MS, HubHeartbeat } from './hub-heartbeat.ts';
import { Peer, type Ticket } from './peer.ts';
import { Wire } from './wire.ts';

const PRUNE_MS = 60_000;

export interface HubOptions extends LaunchSettings {
  token?: string;
  access?: AccessList;
  /** The `llm` service's default model. */
  model: string;
}

/** The swarm's side of a server: it lets agents and clients in, and runs until it is closed. */
export class Hub {
  readonly #runtime: Runtime;
  readonly #ops: Operations;
  readonly #options: HubOptions;
  readonly #sockets: WebSocketServer;
  readonly #wires = new Set<Wire>();
  readonly #children: Children;
  readonly #frameQueue: FrameQueue;
  readonly #chores: (() => void)[];

  constructor(runtime: Runtime, ops: Operations, options: HubOptions) {
    const { store, log } = runtime;
    this.#runtime = runtime;
    this.#ops = ops;
    this.#options = options;
    this.#sockets = new WebSocketServer({
      noServer: true,
      clientTracking: false,
      maxPayload: store.limits.maxBodyBytes,
    });
    this.#children = new Children(store, runtime.id, options, this.#onBug);
    const rightsOf = (base: string) =>
      options.access ? (options.access.get(base) ?? { mayContact: [], topics: [], services: [] }) : {};
    const scope = { runtime, log, children: this.#children, model: options.model, rightsOf, onBug: this.#onBug };
    const router = new FrameRouter(scope);
    this.#frameQueue = new FrameQueue(store, router);
    const heartbeat = new HubHeartbeat(store, runtime.id);

    const beat = async () => {
      for (const wire of this.#wires) wire.beat();
    };
    const pruneAll = async () => {
      while (await store.writeUnsynced(expireMail)) await nextTurn();
    };
    this.#chores = [
      repeat(HEARTBEAT_MS, beat, this.#onBug),
      repeat(HEARTBEAT_MS, () => heartbeat.beat(router.size + this.#children.size > 0), this.#onChoreFailed),
      repeat(Math.min(PRUNE_MS, store.limits.mailLifeMs), pruneAll, this.#onChoreFailed),
    ];
  }

  async upgrade(request: IncomingMessage, socket: Duplex, head: Buffer): Promise<void> {
    socket.on('error', () => {});
    const path = request.url?.replace(/\/?(\?.*)?$/, '');
    try {
      const ticket = await this.#admit(request, path === AGENT_PATH);
      if (path !== AGENT_PATH && path !== CLIENT_PATH) {
        throw new EvercrewError('NOT_FOUND', `Agents connect to ${AGENT_PATH}, and clients to ${CLIENT_PATH}.`);
      }
      this.#sockets.handleUpgrade(request, socket, head, (opened) =>
        this.#welcome(new Wire(opened), path === AGENT_PATH && ticket),
      );
    } catch (error) {
      if (error instanceof EvercrewError) refuseUpgrade(socket, error);
      else {
        socket.destroy();
        this.#onBug(error);
      }
    }
  }

  /** Connections are told to come back, since all that they wait for is in the store. */
  async close(): Promise<void> {
    for (const stop of this.#chores) stop();
    for (const wire of this.#wires) wire.close(1012, 'The server is shutting down.');
    const { store, id } = this.#runtime;
    // If this cannot be written, another hub or the next start does it.
    await Promise.all([store.write((tx) => removeHub(tx, id)).catch(this.#onChoreFailed), this.#children.close()]);
  }

  async #admit(request: IncomingMessage, isAgent: boolean): Promise<Ticket> {
    const { token, access } = this.#options;
    const given = bearerOf(request);
    const child = isAgent && given ? await this.#children.ticketFor(given) : undefined;
    if (child) return child;
    if (!isAgent || !access) {
      guard(request, token ? { token } : 'local', false);
      return { token };
    }
    for (const [name, entry] of access) if (given && isSameToken(given, entry.token)) return { token: given, name };
    throw new EvercrewError(
      'UNAUTHORIZED',
      "The token is not in the server's access file. Set security.authToken to the agent's own.",
    );
  }

  #welcome(wire: Wire, ticket: Ticket | false): void {
    this.#wires.add(wire);
    wire.closed.addEventListener('abort', () => this.#wires.delete(wire));
    const peer = ticket && new Peer(wire, ticket, this.#onBug);
    const common = { version: VERSION, maxFrameBytes: this.#runtime.store.limits.maxBodyBytes };
    wire.send({
      type: 'orchestrator.welcome',
      content: { ...common, ...(peer ? { nonce: peer.nonce } : { clientId: randomUUID() }) },
    });
    if (peer) this.#frameQueue.listen(peer);
    else serveClient(wire, this.#ops, this.#runtime.closing, this.#onBug);
  }

  /** The runtime reports an outage. */
  readonly #onChoreFailed = (error: unknown): void => {
    if (!isOutage(error)) this.#onBug(error);
  };

  readonly #onBug = (error: unknown): void => {
    if (!this.#runtime.closing.aborted) this.#runtime.log.error({ err: error }, 'Something failed in the swarm');
  };
}

export function refuseUpgrade(socket: Duplex, { code, message }: EvercrewError): void {
  const status = STATUS[code];
  const body = JSON.stringify({ error: { code, message } });
  const head = `HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\nConnection: close\r\nContent-Type: application/json`;
  socket.on('error', () => {}).end(`${head}\r\nContent-Length: ${Buffer.byteLength(body)}\r\n\r\n${body}`);
}
