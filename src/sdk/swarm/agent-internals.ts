import { randomUUID } from 'node:crypto';
import { isRecord } from '../../protocol/json.ts';
import { AGENT_PATH, type Frame } from '../../protocol/swarm.ts';
import { childIdentity, socketUrl, tokenOr } from './address.ts';
import { CircuitBreaker } from './circuit-breaker.ts';
import { Codec, errorIn } from './codec.ts';
import { Deliveries } from './deliveries.ts';
import { emitSafely, report, type SwarmEmitter } from './events.ts';
import { Handlers } from './handlers.ts';
import { Inbox } from './inbox.ts';
import { LiveStreams } from './live-streams.ts';
import { type MessageLog, type MessageLogOptions, openMessageLog } from './message-log.ts';
import type { readAgentOptions } from './options.ts';
import { toPlain } from './plain.ts';
import { ReconnectingConnection } from './reconnecting-connection.ts';
import { Sender } from './sender.ts';
import { StartupBuffer } from './startup-buffer.ts';

type Options = ReturnType<typeof readAgentOptions>;

/**
 * The parts of an agent, wired together. They are kept apart from `Agent`, so that a user's subclass cannot overwrite
 * one by using the same name.
 */
export class AgentInternals {
  readonly id: string;
  readonly codec: Codec;
  readonly connection: ReconnectingConnection;
  readonly sender: Sender;
  readonly handlers: Handlers;
  readonly startupBuffer: StartupBuffer;
  readonly #report: (error: unknown) => void;
  readonly #options: Options;
  readonly #childUrl?: string;
  readonly #token?: string;
  readonly #deliveries = new Deliveries();
  readonly #streams = new LiveStreams();
  readonly #inbox: Inbox;
  #log?: MessageLog;

  constructor(emitter: SwarmEmitter, options: Options) {
    const { manifest, security, circuitBreaker, connectTimeoutMs, maxOutbox } = options;
    const child = childIdentity(manifest.name);
    const id = child?.id ?? manifest.name;
    const log: MessageLog = (event, frame) => this.#log?.(event, frame);
    const codec = new Codec(security.encryptionKey);
    const deliveries = this.#deliveries;
    this.id = id;
    this.codec = codec;
    this.#report = (error) => report(emitter, error);
    this.#options = options;
    this.#childUrl = child?.url;
    this.#token = tokenOr(child?.token ?? security.authToken);

    const registration = {
      ...{ name: id, capabilities: manifest.capabilities ?? [], manifest: toPlain(manifest, 'The manifest') },
      ...{ acks: true, instance: randomUUID() },
    };
    this.connection = new ReconnectingConnection(
      { registration, signs: security.signMessages, connectTimeoutMs, maxOutbox },
      {
        onOnline: () => emitSafely(emitter, 'connected'),
        onFrame: (frame) => this.#read(frame),
        onOffline: () => {
          this.#loseConnection();
          emitSafely(emitter, 'disconnected');
        },
        onStopping: () => this.#inbox.stop(),
        onError: this.#report,
      },
    );
    const breaker = circuitBreaker && new CircuitBreaker(circuitBreaker);
    this.sender = new Sender({ outbox: this.connection.outbox, codec, deliveries, breaker, log });
    this.handlers = new Handlers({ id, emitter, codec, sender: this.sender, log, report: this.#report });
    this.#inbox = new Inbox(deliveries, {
      handle: (frame, delivery) => this.handlers.handle(frame, delivery),
      onRepeat: (frame) => log('repeated', frame),
      resend: (reply, delivery) => void this.sender.resend(reply, delivery).catch(this.#report),
      acknowledge: (seqs) => this.connection.sendNow({ type: 'swarm.ack', content: { seqs } }),
    });
    this.startupBuffer = new StartupBuffer(
      () => this.handlers.isListening,
      (frame) => this.#deliver(frame),
    );
  }

  connect(url?: string): Promise<void> {
    return this.connection.connect(() => ({
      url: socketUrl(this.#childUrl ?? url ?? this.#options.orchestratorUrl, AGENT_PATH),
      token: this.#token,
      ca: this.#options.security.ca,
    }));
  }

  disconnect(timeoutMs: number): Promise<void> {
    // If a listener calls disconnect(), finish its message first. Otherwise disconnect() would wait for that listener,
    // and the unacknowledged message would come again at every start.
    const { current } = this.#deliveries;
    if (current) this.#inbox.finish(current);
    return this.connection.disconnect(timeoutMs, this.#inbox.idle());
  }

  logMessages(options: MessageLogOptions): void {
    const secrets = [this.#token, this.#options.security.encryptionKey];
    this.#log = openMessageLog(options, { id: this.id, secrets, report: this.#report });
  }

  #read(frame: Frame): void {
    const { type, sender, requestId, content, $swarm = {} } = frame;
    const { outbox } = this.connection;
    if ($swarm.settles) outbox.settle(String($swarm.key), frame);
    // Only the server's own frames have no sender, so no agent can forge one.
    else if (sender === undefined && type === 'swarm.stored') {
      if (isRecord(content) && Array.isArray(content.keys)) for (const key of content.keys) outbox.confirm(key);
    } else if (sender === undefined && type === 'error' && requestId === undefined) this.#report(errorIn(frame));
    else this.startupBuffer.put(frame);
  }

  #deliver(frame: Frame): void {
    const { type, sender, content } = frame;
    if (sender === undefined && type === 'swarm.cancel') {
      if (isRecord(content)) this.#inbox.cancel(content.sender, content.id);
    } else if (!this.connection.isClosing) {
      this.#streams.note(frame);
      this.#inbox.take(frame);
    }
  }

  #loseConnection(): void {
    this.startupBuffer.clear();
    this.#inbox.loseConnection();
    for (const end of this.#streams.endAll()) this.#inbox.take(end);
  }
}
