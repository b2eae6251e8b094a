import { coalesced } from '../../common/timing.ts';
import { finishMail } from '../../core/mail/mail.ts';
import { confirmConnection, listConnections } from '../../core/swarm/connections.ts';
import { mailAssignmentVersion, readMail, settledAmong } from '../../core/swarm/mailboxes.ts';
import { type Packed, unpack } from '../../store/packed.ts';
import type { Db, Store } from '../../store/store.ts';
import type { Peer } from './peer.ts';

const BATCH = { letters: 500, chars: 1024 * 1024 };
/**
 * How many messages a connection may hold unacknowledged. Handlers may be waiting for mail that is further back, so the
 * window widens by as much again whenever it has been full for a while.
 */
const WINDOW = 1000;
const STALL_MS = 1000;

interface InFlight {
  peer: Peer;
  /** Set for a request, which is held until it is settled. */
  request?: { id: Packed<string>; sender: Packed<string> };
}

/** Hands this hub's share of one agent's mail to its connections here, in order, each message to one of them. */
export class Mailbox {
  readonly #peers = new Set<Peer>();
  /**
   * These get no mail until each older connection has answered a ping. A dead one may hold older mail, which must be
   * delivered first.
   */
  readonly #newPeers = new Set<Peer>();
  readonly #store: Store;
  readonly #hub: string;
  readonly #member: number;
  readonly #inFlight = new Map<number, InFlight>();
  readonly #unacknowledged = new Map<Peer, number>();
  readonly #unsubscribe: () => void;
  readonly #wake: () => void;
  readonly #onError: (error: unknown) => void;
  #cursor = 0;
  #rebalances?: number;
  #mustRewind = false;
  #mustReconcile = false;
  #window = WINDOW;
  #stallTimer?: NodeJS.Timeout;
  #roundRobin = 0;

  constructor(store: Store, hub: string, member: number, onError: (error: unknown) => void) {
    this.#store = store.retrying();
    this.#hub = hub;
    this.#member = member;
    this.#onError = onError;
    const run = coalesced(() =>
      this.#run().catch((error) => {
        onError(error);
        this.#mustRewind = this.#mustReconcile = true;
        setTimeout(this.#wake, STALL_MS).unref();
      }),
    );
    this.#wake = () => void (this.#peers.size > 0 && !store.changes.ending && run());
    this.#unsubscribe = store.changes.subscribe([`mail:${member}`, `settled:${member}`], (topic) => {
      this.#mustReconcile ||= !topic?.startsWith('mail');
      this.#wake();
    });
  }

  add(peer: Peer): void {
    this.#peers.add(peer);
    this.#newPeers.add(peer);
    this.#mustReconcile = true;
    peer.transport.onDrain = this.#wake;
    this.#wake();
  }

  /** The messages that the connection had not finished are delivered again, to another one. */
  remove(peer: Peer): void {
    if (!this.#peers.delete(peer)) return;
    this.#newPeers.delete(peer);
    this.#unacknowledged.delete(peer);
    for (const [seq, entry] of this.#inFlight) if (entry.peer === peer) this.#inFlight.delete(seq);
    this.#mustRewind = true;
    this.#wake();
  }

  /** For a connection that the store no longer knows. An agent that is still there comes back on a new one. */
  evict(peer: Peer): void {
    this.remove(peer);
    peer.transport.evict('The connection was replaced or given up, or its agent forgotten.');
  }

  /** Closes the mailbox if it has no connection left, and returns whether it did. */
  closeIfEmpty(): boolean {
    if (this.#peers.size > 0) return false;
    this.#unsubscribe();
    clearTimeout(this.#stallTimer);
    return true;
  }

  /** Frees the window of acknowledged messages. Call it once the store has marked them done. */
  release(seqs: number[]): void {
    for (const seq of seqs) {
      const entry = this.#inFlight.get(seq);
      if (!entry || entry.request) continue;
      this.#inFlight.delete(seq);
      this.#count(entry.peer, -1);
    }
    if (this.#inFlight.size < WINDOW) this.#window = WINDOW;
    if (this.#stallTimer) this.#wake();
    clearTimeout(this.#stallTimer);
    this.#stallTimer = undefined;
  }

  async #run(): Promise<void> {
    for (;;) {
      if (this.#mustReconcile) await this.#reconcile();
      if (this.#mustRewind) this.#cursor = 0;
      this.#mustRewind = false;
      if (!this.#nextPeer(0)) return;
      const { letters, hasMore } = await this.#store.read(({ db }) => this.#read(db));
      const delivered: number[] = [];
      for (const letter of letters) {
        const peer = this.#inFlight.has(letter.seq) ? undefined : this.#nextPeer(1);
        if (this.#mustRewind || (!peer && !this.#inFlight.has(letter.seq))) break;
        this.#cursor = letter.seq;
        if (peer && !this.#deliver(peer, letter)) delivered.push(letter.seq);
      }
      if (delivered.length > 0) {
        await this.#store.writeUnsynced((tx) =>
          finishMail(tx, (eb) => eb('member', '=', this.#member).and('letter', 'in', delivered)),
        );
      }
      if (!hasMore && !this.#mustRewind && this.#cursor >= (letters.at(-1)?.seq ?? 0)) return;
    }
  }

  async #read(db: Db) {
    const rebalances = await mailAssignmentVersion(db, this.#member);
    if (rebalances !== this.#rebalances) this.#cursor = 0;
    this.#rebalances = rebalances;
    return readMail(db, { member: this.#member, hub: this.#hub, after: this.#cursor }, BATCH);
  }

  /**
   * Returns true if the letter now awaits an acknowledgement or a reply, and false if sending it counts as delivery.
   */
  #deliver(
    peer: Peer,
    letter: {
      seq: number;
      attempt: number;
      sender: Packed<string>;
      message_id: Packed<string>;
      chain: string;
      frame: string;
    },
  ) {
    const { seq, attempt, chain, frame } = letter;
    const control = `"$swarm":{"seq":${seq},"chain":${chain}${attempt > 0 ? `,"attempt":${attempt}` : ''}}`;
    peer.transport.sendText(peer.acks ? `${frame.slice(0, -1)},${control}}` : frame);
    if (attempt > 0) this.#inFlight.set(seq, { peer, request: { id: letter.message_id, sender: letter.sender } });
    else if (peer.acks) this.#inFlight.set(seq, { peer });
    if (attempt === 0 && peer.acks) this.#count(peer, 1);
    return attempt > 0 || peer.acks;
  }

  #nextPeer(step: 0 | 1): Peer | undefined {
    const able = [...this.#peers].filter((peer) => peer.transport.hasRoom && !this.#newPeers.has(peer));
    const ready = able.filter((peer) => (this.#unacknowledged.get(peer) ?? 0) < this.#window);
    if (ready.length === 0 && able.length > 0) {
      this.#stallTimer ??= setTimeout(() => {
        this.#stallTimer = undefined;
        this.#window += WINDOW;
        this.#wake();
      }, STALL_MS).unref();
    }
    this.#roundRobin += step;
    return ready[this.#roundRobin % ready.length];
  }

  #count(peer: Peer, step: number): void {
    this.#unacknowledged.set(peer, (this.#unacknowledged.get(peer) ?? 0) + step);
  }

  #confirm({ id }: Peer): void {
    this.#store.writeUnsynced((tx) => confirmConnection(tx, this.#member, id)).catch(this.#onError);
  }

  /**
   * Evicts connections that the store has dropped, and releases settled requests. The agent that is handling one that
   * failed or was cancelled is sent `swarm.cancel`.
   */
  async #reconcile(): Promise<void> {
    this.#mustReconcile = false;
    const seqs = [...this.#inFlight].flatMap(([seq, { request }]) => (request ? seq : []));
    // Copied before the read. A connection added during the read may be missing from it, and would be evicted by
    // mistake.
    const peers = [...this.#peers];
    const { connections, settled } = await this.#store.read(async ({ db }) => ({
      connections: await listConnections(db, this.#member),
      settled: await settledAmong(db, this.#member, seqs),
    }));
    for (const peer of peers) {
      const place = connections.findIndex(({ id }) => id === peer.id);
      if (place < 0) this.evict(peer);
      else if (!connections.slice(0, place).some((older) => older.is_doubted)) this.#newPeers.delete(peer);
      if (connections[place]?.is_doubted) peer.transport.probe(() => this.#confirm(peer));
    }
    for (const { seq, status } of settled) {
      const { peer, request } = this.#inFlight.get(seq) ?? {};
      this.#inFlight.delete(seq);
      if (!peer?.acks || !request || status === 'running' || status === 'completed') continue;
      peer.transport.send({
        type: 'swarm.cancel',
        content: { id: unpack(request.id), sender: unpack(request.sender) },
      });
    }
  }
}
