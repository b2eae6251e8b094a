import { coalesced } from '../../common/timing.ts';
import { confirmConnection, listConnections } from '../../core/swarm/connections.ts';
import { finishMail } from '../../core/swarm/mail.ts';
import { countDeals, readMail, settledAmong } from '../../core/swarm/mailboxes.ts';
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

interface Held {
  peer: Peer;
  /** Set for a request, which is held until it is settled. */
  request?: { id: Packed<string>; sender: Packed<string> };
}

/** Hands this hub's share of one agent's mail to its connections here, in order, each message to one of them. */
export class Mailbox {
  readonly #peers = new Set<Peer>();
  /** These get no mail until each older connection has shown that it lives: a dead one may hold older mail. */
  readonly #newcomers = new Set<Peer>();
  readonly #store: Store;
  readonly #hub: string;
  readonly #member: number;
  readonly #held = new Map<number, Held>();
  readonly #unacknowledged = new Map<Peer, number>();
  readonly #unsubscribe: () => void;
  readonly #wake: () => void;
  readonly #onError: (error: unknown) => void;
  #after = 0;
  #deals?: number;
  #mustRewind = false;
  #mustReview = false;
  #window = WINDOW;
  #stall?: NodeJS.Timeout;
  #turn = 0;

  constructor(store: Store, hub: string, member: number, onError: (error: unknown) => void) {
    this.#store = store.retrying();
    this.#hub = hub;
    this.#member = member;
    this.#onError = onError;
    const run = coalesced(() =>
      this.#run().catch((error) => {
        onError(error);
        this.#mustRewind = this.#mustReview = true;
        setTimeout(this.#wake, STALL_MS).unref();
      }),
    );
    this.#wake = () => void (this.#peers.size > 0 && !store.changes.ending && run());
    this.#unsubscribe = store.changes.subscribe([`mail:${member}`, `settled:${member}`], (topic) => {
      this.#mustReview ||= !topic?.startsWith('mail');
      this.#wake();
    });
  }

  add(peer: Peer): void {
    this.#peers.add(peer);
    this.#newcomers.add(peer);
    this.#mustReview = true;
    peer.wire.onDrain = this.#wake;
    this.#wake();
  }

  /** What the connection held goes to another. */
  remove(peer: Peer): void {
    if (!this.#peers.delete(peer)) return;
    this.#newcomers.delete(peer);
    this.#unacknowledged.delete(peer);
    for (const [seq, held] of this.#held) if (held.peer === peer) this.#held.delete(seq);
    this.#mustRewind = true;
    this.#wake();
  }

  /** For a connection that the store no longer knows. An agent that is still there comes back on a new one. */
  evict(peer: Peer): void {
    this.remove(peer);
    peer.wire.evict('The connection was replaced or given up, or its agent forgotten.');
  }

  /** Returns whether it had no connection left, and so has closed. */
  closeIfEmpty(): boolean {
    if (this.#peers.size > 0) return false;
    this.#unsubscribe();
    clearTimeout(this.#stall);
    return true;
  }

  /** For messages that the store has marked done. */
  release(seqs: number[]): void {
    for (const seq of seqs) {
      const held = this.#held.get(seq);
      if (!held || held.request) continue;
      this.#held.delete(seq);
      this.#count(held.peer, -1);
    }
    if (this.#held.size < WINDOW) this.#window = WINDOW;
    if (this.#stall) this.#wake();
    clearTimeout(this.#stall);
    this.#stall = undefined;
  }

  async #run(): Promise<void> {
    for (;;) {
      if (this.#mustReview) await this.#review();
      if (this.#mustRewind) this.#after = 0;
      this.#mustRewind = false;
      if (!this.#nextPeer(0)) return;
      const { letters, hasMore } = await this.#store.read(({ db }) => this.#read(db));
      const delivered: number[] = [];
      for (const letter of letters) {
        const peer = this.#held.has(letter.seq) ? undefined : this.#nextPeer(1);
        if (this.#mustRewind || (!peer && !this.#held.has(letter.seq))) break;
        this.#after = letter.seq;
        if (peer && !this.#hand(peer, letter)) delivered.push(letter.seq);
      }
      if (delivered.length > 0) {
        await this.#store.writeUnsynced((tx) =>
          finishMail(tx, (eb) => eb('member', '=', this.#member).and('letter', 'in', delivered)),
        );
      }
      if (!hasMore && !this.#mustRewind && this.#after >= (letters.at(-1)?.seq ?? 0)) return;
    }
  }

  async #read(db: Db) {
    const deals = await countDeals(db, this.#member);
    if (deals !== this.#deals) this.#after = 0;
    this.#deals = deals;
    return readMail(db, { member: this.#member, hub: this.#hub, after: this.#after }, BATCH);
  }

  /** Returns whether the connection now holds the letter. If not, sending it was delivering it. */
  #hand(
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
    peer.wire.sendText(peer.acks ? `${frame.slice(0, -1)},${control}}` : frame);
    if (attempt > 0) this.#held.set(seq, { peer, request: { id: letter.message_id, sender: letter.sender } });
    else if (peer.acks) this.#held.set(seq, { peer });
    if (attempt === 0 && peer.acks) this.#count(peer, 1);
    return attempt > 0 || peer.acks;
  }

  #nextPeer(step: 0 | 1): Peer | undefined {
    const able = [...this.#peers].filter((peer) => peer.wire.hasRoom && !this.#newcomers.has(peer));
    const ready = able.filter((peer) => (this.#unacknowledged.get(peer) ?? 0) < this.#window);
    if (ready.length === 0 && able.length > 0) {
      this.#stall ??= setTimeout(() => {
        this.#stall = undefined;
        this.#window += WINDOW;
        this.#wake();
      }, STALL_MS).unref();
    }
    this.#turn += step;
    return ready[this.#turn % ready.length];
  }

  #count(peer: Peer, step: number): void {
    this.#unacknowledged.set(peer, (this.#unacknowledged.get(peer) ?? 0) + step);
  }

  #confirm({ id }: Peer): void {
    this.#store.writeUnsynced((tx) => confirmConnection(tx, this.#member, id)).catch(this.#onError);
  }

  /** Lets go of dropped connections and settled requests, and tells a request's holder if it is no longer wanted. */
  async #review(): Promise<void> {
    this.#mustReview = false;
    const seqs = [...this.#held].flatMap(([seq, { request }]) => (request ? seq : []));
    // One that is added while the store is read may be missing from what is read.
    const peers = [...this.#peers];
    const { connections, settled } = await this.#store.read(async ({ db }) => ({
      connections: await listConnections(db, this.#member),
      settled: await settledAmong(db, this.#member, seqs),
    }));
    for (const peer of peers) {
      const place = connections.findIndex(({ id }) => id === peer.id);
      if (place < 0) this.evict(peer);
      else if (!connections.slice(0, place).some((older) => older.is_doubted)) this.#newcomers.delete(peer);
      if (connections[place]?.is_doubted) peer.wire.challenge(() => this.#confirm(peer));
    }
    for (const { seq, status } of settled) {
      const { peer, request } = this.#held.get(seq) ?? {};
      this.#held.delete(seq);
      if (!peer?.acks || !request || status === 'running' || status === 'completed') continue;
      peer.wire.send({ type: 'swarm.cancel', content: { id: unpack(request.id), sender: unpack(request.sender) } });
    }
  }
}
