import { randomUUID } from 'node:crypto';
import { type IncomingMessage, STATUS_CODES } from 'node:http';
import type { Duplex } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { WebSocketServer } from 'ws';
import { repeat } from '../../common/timing.ts';
import { VERSION } from '../../common/version.ts';
import { expireMail } from '../../core/retention/expire-mail.ts';
import { removeHub } from '../../core/swarm/hubs.ts';
import { assertOperator } from '../../core/users/access.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import { AGENT_PATH, CLIENT_PATH } from '../../protocol/swarm.ts';
import type { Operations } from '../../runtime/operations/operations.ts';
import type { Runtime } from '../../runtime/runtime.ts';
import { isOutage } from '../../store/store.ts';
import { bearerOf, type Guard, isSameToken } from '../http/guard.ts';
import { STATUS } from '../http/respond.ts';
import type { AccessList } from './access-file.ts';
import type { LaunchSettings } from './child-process.ts';
import { Children } from './children.ts';
import { serveClient } from './clients.ts';
import { FrameQueue } from './frame-queue.ts';
import { FrameRouter } from './frame-router.ts';
import { type Credentials, Peer } from './peer.ts';
import { Transport } from './transport.ts';

const HEARTBEAT_MS = 1000;
const PRUNE_MS = 60_000;

export interface HubOptions extends LaunchSettings {
  guard: Guard;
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
  readonly #transports = new Set<Transport>();
  readonly #children: Children;
  readonly #frameQueue: FrameQueue;
  readonly #stopTimers: (() => void)[];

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
    this.#frameQueue = new FrameQueue(store, new FrameRouter(scope));

    const beat = async () => {
      for (const transport of this.#transports) transport.beat();
    };
    const pruneAll = async () => {
      while (await store.writeUnsynced(expireMail)) await nextTurn();
    };
    this.#stopTimers = [
      repeat(HEARTBEAT_MS, beat, this.#onBug),
      repeat(Math.min(PRUNE_MS, store.limits.mailLifeMs), pruneAll, this.#onBackgroundError),
    ];
  }

  async upgrade(request: IncomingMessage, socket: Duplex, head: Buffer): Promise<void> {
    socket.on('error', () => {});
    const path = request.url?.replace(/\/?(\?.*)?$/, '');
    try {
      const credentials = await this.#authenticate(request, path === AGENT_PATH);
      if (path !== AGENT_PATH && path !== CLIENT_PATH) {
        throw new EvercrewError('NOT_FOUND', `Agents connect to ${AGENT_PATH}, and clients to ${CLIENT_PATH}.`);
      }
      this.#sockets.handleUpgrade(request, socket, head, (opened) =>
        this.#welcome(new Transport(opened), path === AGENT_PATH && credentials),
      );
    } catch (error) {
      if (error instanceof EvercrewError) refuseUpgrade(socket, error);
      else {
        socket.destroy();
        this.#onBug(error);
      }
    }
  }

  /** Closes the connections with code 1012, so that they reconnect. They lose nothing: their mail is in the store. */
  async close(): Promise<void> {
    for (const stop of this.#stopTimers) stop();
    for (const transport of this.#transports) transport.close(1012, 'The server is shutting down.');
    const { store, id } = this.#runtime;
    // If this cannot be written, another hub or the next start does it.
    await Promise.all([store.write((tx) => removeHub(tx, id)).catch(this.#onBackgroundError), this.#children.close()]);
  }

  async #authenticate(request: IncomingMessage, isAgent: boolean): Promise<Credentials> {
    const { guard, token, access } = this.#options;
    const given = bearerOf(request);
    const child = isAgent && given ? await this.#children.credentialsFor(given) : undefined;
    if (child) return child;
    if (!isAgent || !access) {
      assertOperator((await guard.identify(request)).caller);
      return { token };
    }
    for (const [name, entry] of access) if (given && isSameToken(given, entry.token)) return { token: given, name };
    throw new EvercrewError(
      'UNAUTHORIZED',
      "The token is not in the server's access file. Set security.authToken to the agent's own.",
    );
  }

  #welcome(transport: Transport, credentials: Credentials | false): void {
    this.#transports.add(transport);
    transport.closed.addEventListener('abort', () => this.#transports.delete(transport));
    const peer = credentials && new Peer(transport, credentials, this.#onBug);
    const common = { version: VERSION, maxFrameBytes: this.#runtime.store.limits.maxBodyBytes };
    transport.send({
      type: 'orchestrator.welcome',
      content: { ...common, ...(peer ? { nonce: peer.nonce } : { clientId: randomUUID() }) },
    });
    if (peer) this.#frameQueue.listen(peer);
    else serveClient(transport, this.#ops, this.#runtime.closing, this.#onBug);
  }

  /** Ignores an outage of the store, which the runtime already reports. */
  readonly #onBackgroundError = (error: unknown): void => {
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
