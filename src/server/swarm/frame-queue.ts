import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { coalesced } from '../../common/timing.ts';
import { isRecord } from '../../protocol/json.ts';
import { isOutage, type Store, type Tx, undoable } from '../../store/store.ts';
import type { Peer } from './peer.ts';

/** One commit takes at most this many frames, and at most a share of them from one agent. */
const BATCH_FRAMES = 500;
const BATCH_FRAMES_PER_PEER = 250;
/** Backpressure: a connection is paused while more than this is queued for it. */
const MAX_WAITING = { frames: 2000, chars: 4 * 1024 * 1024 };
const THROTTLE_MS = 10;
/** A transaction blocks other writers, on other replicas too, so it takes on no further frame after this long. */
const COMMIT_MS = 50;

/** What to do once the frame's transaction has committed. */
export type AfterCommit = (() => unknown) | undefined;

export interface Handlers {
  onFrame(tx: Tx, peer: Peer, frame: Record<string, unknown>): Promise<AfterCommit>;
  /** After the last frame of a connection that has closed. */
  onGone(peer: Peer): void;
}

type QueuedFrame = [Peer, Record<string, unknown>];

interface Handled {
  peer: Peer;
  frame: Record<string, unknown>;
  afterCommit: AfterCommit;
  isRefused?: boolean;
}

interface PeerQueue {
  frames: { frame: Record<string, unknown>; chars: number }[];
  chars: number;
}

/**
 * Stores the frames of all agents, in order for each, many to a commit. Agents take turns, and one that is over its
 * rate is simply not read for a while. While the store is unavailable, frames queue up, and are stored once it is back.
 */
export class FrameQueue {
  readonly #store: Store;
  readonly #handlers: Handlers;
  readonly #queues = new Map<Peer, PeerQueue>();
  /** How many frames each agent may still send, shared by its replicas. */
  readonly #tokenBuckets = new Map<number | Peer, { frames: number; at: number }>();
  readonly #drain = coalesced(async () => {
    while (this.#queues.size > 0) await this.#processBatch();
  });

  constructor(store: Store, handlers: Handlers) {
    this.#store = store.retrying();
    this.#handlers = handlers;
  }

  listen(peer: Peer): void {
    const queueOf = () => {
      const queue = this.#queues.get(peer) ?? { frames: [], chars: 0 };
      this.#queues.set(peer, queue);
      void this.#drain();
      return queue;
    };
    peer.transport.onText((text) => {
      const frame = peer.read(text);
      if (!frame) return;
      const queue = queueOf();
      queue.frames.push({ frame, chars: text.length });
      queue.chars += text.length;
      peer.transport.setPaused(isOverLimit(queue));
    });
    peer.transport.closed.addEventListener('abort', queueOf);
  }

  async #processBatch(): Promise<void> {
    // Frames that are already on their way join this commit.
    await nextTurn();
    const batch = this.#take();
    for (let done = 0; done < batch.length; ) done += await this.#commit(batch.slice(done));
    for (const [peer, queue] of this.#queues) {
      if (queue.frames.length > 0) continue;
      this.#queues.delete(peer);
      if (peer.transport.closed.aborted) this.#handlers.onGone(peer);
    }
    if (batch.length === 0 && this.#queues.size > 0) await sleep(THROTTLE_MS);
  }

  #take(): QueuedFrame[] {
    const rate = this.#store.limits.maxFramesPerSecond;
    const now = performance.now();
    for (const [key, { at }] of this.#tokenBuckets) if (now - at > 1000) this.#tokenBuckets.delete(key);

    const batch: QueuedFrame[] = [];
    for (const [peer, queue] of [...this.#queues]) {
      if (batch.length >= BATCH_FRAMES) break;
      const key = peer.sender?.n ?? peer;
      const before = this.#tokenBuckets.get(key);
      const allowed = before ? Math.min(rate, before.frames + ((now - before.at) / 1000) * rate) : rate;
      // Until the peer has registered, take one frame at a time: `peer.sender` is set only after the commit, and frames
      // in the same batch would be refused.
      const taken = queue.frames.splice(0, Math.min(Math.floor(allowed), peer.sender ? BATCH_FRAMES_PER_PEER : 1));
      this.#tokenBuckets.set(key, {
        frames: allowed - taken.filter(({ frame }) => frame.type !== 'swarm.ack').length,
        at: now,
      });
      for (const { frame, chars } of taken) {
        batch.push([peer, frame]);
        queue.chars -= chars;
      }
      peer.transport.setPaused(isOverLimit(queue));
      if (taken.length === 0) continue;
      this.#queues.delete(peer);
      this.#queues.set(peer, queue);
    }
    return batch;
  }

  /** Returns how many of the frames it has dealt with. */
  async #commit(batch: QueuedFrame[]): Promise<number> {
    let handled: Handled[];
    try {
      handled = await this.#store.write((tx) => this.#handle(tx, batch));
    } catch (error) {
      // The store retries through an outage, so an outage error here means a shutdown. Those frames are not refused,
      // since their senders send them again after reconnecting.
      if (!isOutage(error)) for (const [peer, frame] of batch) peer.refuse(frame, error);
      return batch.length;
    }

    const stored = new Map<Peer, unknown[]>();
    for (const { peer, frame, isRefused } of handled) {
      const key = isRecord(frame.$swarm) ? frame.$swarm.key : undefined;
      if (key !== undefined && !isRefused) stored.get(peer)?.push(key) ?? stored.set(peer, [key]);
    }
    for (const [peer, keys] of stored) peer.transport.send({ type: 'swarm.stored', content: { keys } });
    for (const { peer, frame, afterCommit } of handled) {
      if (afterCommit)
        (async () => afterCommit())().catch((error) => peer.transport.closed.aborted || peer.refuse(frame, error));
    }
    return handled.length;
  }

  /** The transaction may be retried, so every side effect other than a write to the store belongs in `afterCommit`. */
  async #handle(tx: Tx, batch: QueuedFrame[]): Promise<Handled[]> {
    const handled: Handled[] = [];
    const endAt = performance.now() + COMMIT_MS;
    for (const [peer, frame] of batch) {
      try {
        handled.push({ peer, frame, afterCommit: await undoable(tx, () => this.#handlers.onFrame(tx, peer, frame)) });
      } catch (error) {
        if (isOutage(error)) throw error;
        handled.push({ peer, frame, afterCommit: () => peer.refuse(frame, error), isRefused: true });
      }
      if (performance.now() > endAt) break;
    }
    return handled;
  }
}

function isOverLimit({ frames, chars }: PeerQueue): boolean {
  return frames.length > MAX_WAITING.frames || chars > MAX_WAITING.chars;
}
