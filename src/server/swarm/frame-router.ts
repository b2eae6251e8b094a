import { z } from 'zod';
import { Manifest, Name } from '../../common/swarm/manifest.ts';
import { findChild, markChild, stopChildren } from '../../core/swarm/children.ts';
import { addConnection, dropConnections, listConnections } from '../../core/swarm/connections.ts';
import { registerHub } from '../../core/swarm/hubs.ts';
import { acknowledge } from '../../core/swarm/mailboxes.ts';
import { addInterests, register, reportStatus, unsubscribe } from '../../core/swarm/members.ts';
import { reply } from '../../core/swarm/replies.ts';
import { assertAllowed, type Rights } from '../../core/swarm/rights.ts';
import { contact, othersThan, route } from '../../core/swarm/routing.ts';
import { endStream, liveReaders, passFrame, startStream } from '../../core/swarm/streams.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import { isRecord, type Json } from '../../protocol/json.ts';
import { Timeout } from '../../protocol/schemas/input.ts';
import { parse } from '../../protocol/schemas/parse.ts';
import { isForServer, repliesTo } from '../../protocol/swarm.ts';
import { cut } from '../../protocol/text.ts';
import type { Runtime } from '../../runtime/runtime.ts';
import type { Tx } from '../../store/store.ts';
import { Call, comparable } from './call.ts';
import type { AfterCommit, Handlers } from './frame-queue.ts';
import { assertUnreserved, readEnvelope } from './frames.ts';
import { Mailbox } from './mailbox.ts';
import type { Peer } from './peer.ts';
import { Relay } from './relay.ts';
import { callService, type ServiceScope } from './services.ts';

const Registration = z.object({
  name: Name,
  capabilities: Manifest.shape.capabilities,
  manifest: Manifest.pick({ capabilities: true, requiredServices: true })
    .extend({
      description: z
        .string()
        .transform((text) => cut(text, 2000))
        .optional()
        .catch(undefined),
    })
    .nullish(),
  acks: z.boolean().default(false),
  instance: Name.optional(),
});
const Topics = z
  .object({ topic: Name.optional(), topics: z.array(Name).max(1000).optional() })
  .refine(({ topic, topics }) => topic !== undefined || topics !== undefined, 'needs "topic" or "topics"');
const AgentRequest = z
  .object({
    targetAgentName: Name.optional(),
    targetAgent: Name.optional(),
    taskData: z.unknown().optional(),
    timeout: Timeout.optional(),
  })
  .refine((request) => request.targetAgentName ?? request.targetAgent, 'needs "targetAgentName"');
const Acknowledgement = z.object({ seqs: z.array(z.int()).max(20_000) });

export interface FrameRouterScope extends ServiceScope {
  runtime: Runtime;
  rightsOf(base: string): Rights;
  onBug(error: unknown): void;
}

/** Knows which agents are connected to this hub, and sends each of their frames where it belongs. */
export class FrameRouter implements Handlers {
  readonly #scope: FrameRouterScope;
  readonly #mailboxes = new Map<number, Mailbox>();
  /** The connections that have registered, by id. */
  readonly #peers = new Map<string, Peer>();
  readonly #relay: Relay;

  constructor(scope: FrameRouterScope) {
    this.#scope = scope;
    this.#relay = new Relay(scope.runtime.store, scope.runtime.id, this.#peers, scope.onBug);
  }

  async onFrame(tx: Tx, peer: Peer, frame: Record<string, unknown>): Promise<AfterCommit> {
    const envelope = readEnvelope(frame);
    if (envelope.type === 'agent.register') return this.#register(tx, peer, frame);
    if (!peer.sender) throw new EvercrewError('UNAUTHORIZED', 'Send agent.register first.');
    const call = new Call(this.#scope.runtime.store, peer, peer.sender, frame, envelope);
    const { message, sender } = call;

    if (message.type === 'swarm.ack') return this.#acknowledge(tx, call);
    if (message.type === 'task.status') return undefined;
    assertUnreserved(envelope);
    const requestId = repliesTo(message);
    if (requestId !== undefined) return void (await reply(tx, sender, message, requestId, envelope.$swarm ?? {}));
    return isForServer(message) ? this.#serve(tx, call) : this.#forward(tx, call);
  }

  onGone(peer: Peer): void {
    const { runtime, onBug } = this.#scope;
    const member = peer.sender?.n;
    if (member === undefined) return;
    this.#peers.delete(peer.id);
    const mailbox = this.#mailboxes.get(member);
    mailbox?.remove(peer);
    if (mailbox?.closeIfEmpty()) this.#mailboxes.delete(member);
    if (runtime.closing.aborted) return;

    const isPermanent = peer.transport.closed.reason === 1000 || !peer.acks;
    const leave = async (tx: Tx) => {
      const connection = (await listConnections(tx.db, member)).find(({ id }) => id === peer.id);
      if (!connection) return;
      await dropConnections(tx, [connection]);
      if (isPermanent) await stopChildren(tx, connection);
    };
    // A synced write: if a crash undid it, the closed connection would be back in the store and be assigned mail.
    runtime.store.retrying().write(leave).catch(onBug);
  }

  async #register(tx: Tx, peer: Peer, frame: Record<string, unknown>): Promise<AfterCommit> {
    const { runtime, rightsOf, onBug } = this.#scope;
    const {
      name: claimed,
      capabilities,
      manifest,
      acks,
      instance = peer.instance,
    } = parse(Registration, frame.content, 'The registration');
    const { name = claimed, base = name } = peer.credentials;
    if (claimed !== name && claimed !== base)
      throw new EvercrewError('FORBIDDEN', `This token is not for the name "${claimed}".`);
    if (peer.sender && peer.sender.name !== name) {
      throw new EvercrewError('CONFLICT', `This connection has already registered as "${peer.sender.name}".`);
    }
    const child = await findChild(tx.db, name);
    if (child && !peer.credentials.base)
      throw new EvercrewError('FORBIDDEN', `The name "${name}" belongs to a child agent.`);
    if (!child && peer.credentials.base)
      throw new EvercrewError('UNAUTHORIZED', `The child agent "${name}" has ended.`);
    // A closing hub has already removed its connections from the store. One added now would be left behind.
    runtime.closing.throwIfAborted();
    if (child) await markChild(tx, name, { is_registered: 1 });
    const n = await register(tx, {
      name,
      base,
      capabilities: capabilities ?? manifest?.capabilities ?? [],
      description: manifest?.description,
    });
    await registerHub(tx, runtime.id);
    const replaced = peer.sender ? [] : await addConnection(tx, { id: peer.id, hub: runtime.id, member: n, instance });

    return () => {
      peer.answer(frame, { type: 'agent.registered', content: { agentId: name, name } });
      if (peer.sender) return;
      peer.sender = { n, name, base, rights: rightsOf(base), rightsOf };
      peer.acks = acks;
      peer.instance = instance;
      this.#peers.set(peer.id, peer);
      const mailbox = this.#mailboxes.get(n) ?? new Mailbox(runtime.store, runtime.id, n, onBug);
      this.#mailboxes.set(n, mailbox);
      // Evict before adding, so that the mail that the old connection held is delivered again ahead of newer mail.
      for (const earlier of replaced.flatMap((id) => this.#peers.get(id) ?? [])) mailbox.evict(earlier);
      mailbox.add(peer);
    };
  }

  async #acknowledge(tx: Tx, { message, sender }: Call): Promise<AfterCommit> {
    const { seqs } = parse(Acknowledgement, message.content, 'The acknowledgement');
    if (seqs.length === 0) return undefined;
    await acknowledge(tx, sender.n, seqs);
    return () => this.#mailboxes.get(sender.n)?.release(seqs);
  }

  async #serve(tx: Tx, call: Call): Promise<AfterCommit> {
    const { sender } = call;
    const { type, content = null } = call.message;
    if (type === 'service.request') return callService(this.#scope, tx, call);
    if (type === 'agent.request') {
      const {
        targetAgentName,
        targetAgent = '',
        taskData = {},
        timeout,
      } = parse(AgentRequest, content, 'The agent request');
      const target = targetAgentName ?? targetAgent;
      const callee = async () => ({ one: await contact(tx, sender, target), taskData });
      return call.ask(tx, {
        form: targetAgentName ? 'result' : 'wrapped',
        content: [target, comparable(taskData)],
        timeoutMs: timeout,
        callee,
      });
    }
    if (type === 'status.update') {
      await reportStatus(tx, sender.n, (isRecord(content) ? (content.status ?? content) : content) as Json);
      return undefined;
    }
    const { topic, topics = [] } = parse(Topics, content, `The ${type} frame`);
    const all = topic === undefined ? topics : [topic, ...topics];
    if (type === 'subscribe') for (const each of all) assertAllowed(sender, 'topics', each);
    await (type === 'subscribe' ? addInterests(tx, sender.n, 'topic', all) : unsubscribe(tx, sender.n, all));
    return undefined;
  }

  async #forward(tx: Tx, call: Call): Promise<AfterCommit> {
    const { message, sender, peer } = call;
    const { type, recipient, metadata, $swarm: control } = call.envelope;
    const address = { type, recipient, topic: metadata?.topic, ...metadata?.routing };
    if (control?.request) {
      return call.ask(tx, {
        form: 'frame',
        content: [address, comparable(message.content)],
        callee: async () => ({ ...(await route(tx, sender, address)), message }),
      });
    }

    const writer = { connection: peer.id, hub: this.#scope.runtime.id };
    const isAddressed = (recipient ?? address.topic ?? address.capability) !== undefined;
    if (!isAddressed && /^stream\.(start|data|end)$/.test(type)) {
      const chain = call.chain(tx);
      if (type === 'stream.start') {
        const others = (await othersThan(tx, sender)).map(({ n }) => n);
        await startStream(tx, writer, message, await liveReaders(tx, others));
      }
      const frame = await passFrame(tx, writer, { message, chain, key: control?.key });
      return () => this.#relay.send(frame);
    }

    const to = await route(tx, sender, address);
    await call.sendOneWay(tx, message, to);
    const members = ('all' in to ? to.all : [to.one]).flatMap((agent) => (agent.kind === 'remote' ? agent.n : []));
    if (type === 'stream.start') await startStream(tx, writer, message, { live: {}, members });
    if (type === 'stream.end') await endStream(tx, writer, message);
    return undefined;
  }
}
