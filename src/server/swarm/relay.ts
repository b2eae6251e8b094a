import { deleteRelayed, readRelayed, streamErrorFrame } from '../../core/swarm/streams.ts';
import type { LiveFrame } from '../../store/mail-tables.ts';
import { unpack } from '../../store/packed.ts';
import type { Store } from '../../store/store.ts';
import type { Peer } from './peer.ts';
import { watchStore } from './watch-store.ts';

/** A live stream is not kept, so a reader that is this far behind loses it. */
const MAX_LAG_BYTES = 16 * 1024 * 1024;
const BATCH_FRAMES = 100;

/** Sends the frames of live streams to this hub's readers, wherever their writer is connected. */
export class Relay {
  readonly #store: Store;
  readonly #hub: string;
  readonly #peers: ReadonlyMap<string, Peer>;
  /** For each reader, the streams that it was cut off from for lagging. Their remaining frames are skipped. */
  readonly #lost = new WeakMap<Peer, Set<string>>();
  #after = 0;

  constructor(store: Store, hub: string, peers: ReadonlyMap<string, Peer>, onError: (error: unknown) => void) {
    this.#store = store.retrying();
    this.#hub = hub;
    this.#peers = peers;
    watchStore(store, [`relayed:${hub}`], () => this.#collect(), onError);
  }

  send({ to, writer, streamId, message, chain }: LiveFrame): void {
    const stream = `${writer} ${streamId}`;
    for (const peer of to.flatMap((id) => this.#peers.get(id) ?? [])) {
      const { transport, acks } = peer;
      const lost = this.#lost.get(peer);
      if (message.type === 'stream.start') lost?.delete(stream);
      if (lost?.has(stream)) {
        if (message.type === 'stream.end') lost.delete(stream);
      } else if (transport.bufferedBytes <= MAX_LAG_BYTES) {
        transport.send({ ...message, $swarm: acks ? { chain } : undefined });
      } else {
        if (message.type !== 'stream.end') this.#lost.set(peer, (lost ?? new Set<string>()).add(stream));
        transport.send(streamErrorFrame(message.sender, streamId, 'The reader fell too far behind.'));
      }
    }
  }

  async #collect(): Promise<void> {
    for (;;) {
      const rows = await this.#store.read(({ db }) => readRelayed(db, this.#hub, this.#after, BATCH_FRAMES));
      if (rows.length === 0) return;
      for (const { seq, frame } of rows) {
        this.#after = seq;
        this.send(unpack(frame));
      }
      // A failure is harmless: the next delete covers these rows too.
      await this.#store.writeUnlocked(({ db }) => deleteRelayed(db, this.#hub, this.#after)).catch(() => {});
    }
  }
}
