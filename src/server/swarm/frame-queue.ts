import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { coalesced } from '../../common/timing.ts';
import { isRecord } from '../../protocol/json.ts';
import { isOutage, type Store, type Tx, undoable } from '../../store/store.ts';
import type { Peer } from './peer.ts';

/** One commit takes at most this many frames, and at most a share of them from one agent. */
const BATCH_FRAMES = 500;
const SHARE_FRAMES = 250;
/** A connection is not read while this much of it waits. */
const MAX_WAITING = { frames: 2000, chars: 4 * 1024 * 1024 };
const THROTTLE_MS = 10;
/** Writers take turns, those of other replicas too, so a commit takes on no further frame after this long. */
const COMMIT_MS = 50;

/** What to do once the frame's transaction has committed. */
export type AfterCommit = (() => unknown) | undefined;

export interface Handlers {
  onFrame(tx: Tx, peer: Peer, frame: Record<string, unknown>): Promise<AfterCommit>;
  /** After the last frame of a connection that has closed. */
  onGone(peer: Peer): void;
}

type Arrival = [Peer, Record<string, unknown>];

interface Handled {
  peer: Peer;
  frame: Record<string, unknown>;
  afterCommit: AfterCommit;
  isRefused?: boolean;
}

interface Line {
  frames: { frame: Record<string, unknown>; chars: number }[];
  chars: number;
}

/**
 * Stores the frames of all agents, in order for each, many to a commit. Agents take turns, and one that is over its
 * rate is simply not read for a while. Nor is anyone while the store is away: frames wait, and are stored afterwards.
 */
export class FrameQueue {
  readonly #store: Store;
  readonly #handlers: Handlers;
  readonly #lines = new Map<Peer, Line>();
  /** How many frames each agent may still send, shared by its replicas. */
  readonly #allowances = new Map<number | Peer, { frames: number; at: number }>();
  readonly #drain = coalesced(async () => {
    while (this.#lines.size > 0) await this.#round();
  });

  constructor(store: Store, handlers: Handlers) {
    this.#store = store.retrying();
    this.#handlers = handlers;
  }

  listen(peer: Peer): void {
    const lineOf = () => {
      const line = this.#lines.get(peer) ?? { frames: [], chars: 0 };
      this.#lines.set(peer, line);
      void this.#drain();
      return line;
    };
    peer.wire.onText((text) => {
      const frame = peer.read(text);
      if (!frame) return;
      const line = lineOf();
      line.frames.push({ frame, chars: text.length });
      line.chars += text.length;
      peer.wire.setPaused(isLong(line));
    });
    peer.wire.closed.addEventListener('abort', lineOf);
  }

  async #round(): Promise<void> {
    // Frames that are already on their way join this commit.
    await nextTurn();
    const batch = this.#take();
    for (let done = 0; done < batch.length; ) done += await this.#commit(batch.slice(done));
    for (const [peer, line] of this.#lines) {
      if (line.frames.length > 0) continue;
      this.#lines.delete(peer);
      if (peer.wire.closed.aborted) this.#handlers.onGone(peer);
    }
    if (batch.length === 0 && this.#lines.size > 0) await sleep(THROTTLE_MS);
  }

  #take(): Arrival[] {
    const rate = this.#store.limits.maxFramesPerSecond;
    const now = performance.now();
    for (const [key, { at }] of this.#allowances) if (now - at > 1000) this.#allowances.delete(key);

    const batch: Arrival[] = [];
    for (const [peer, line] of [...this.#lines]) {
      if (batch.length >= BATCH_FRAMES) break;
      const key = peer.sender?.n ?? peer;
      const before = this.#allowances.get(key);
      const allowed = before ? Math.min(rate, before.frames + ((now - before.at) / 1000) * rate) : rate;
      // What follows a registration must wait for its outcome.
      const taken = line.frames.splice(0, Math.min(Math.floor(allowed), peer.sender ? SHARE_FRAMES : 1));
      this.#allowances.set(key, {
        frames: allowed - taken.filter(({ frame }) => frame.type !== 'swarm.ack').length,
        at: now,
      });
      for (const { frame, chars } of taken) {
        batch.push([peer, frame]);
        line.chars -= chars;
      }
      peer.wire.setPaused(isLong(line));
      if (taken.length === 0) continue;
      this.#lines.delete(peer);
      this.#lines.set(peer, line);
    }
    return batch;
  }

  /** Returns how many of the frames it has dealt with. */
  async #commit(batch: Arrival[]): Promise<number> {
    let handled: Handled[];
    try {
      handled = await this.#store.write((tx) => this.#handle(tx, batch));
    } catch (error) {
      // Only a shutdown ends the wait for the store, and after that the frames are sent again.
      if (!isOutage(error)) for (const [peer, frame] of batch) peer.refuse(frame, error);
      return batch.length;
    }

    const stored = new Map<Peer, unknown[]>();
    for (const { peer, frame, isRefused } of handled) {
      const key = isRecord(frame.$swarm) ? frame.$swarm.key : undefined;
      if (key !== undefined && !isRefused) stored.get(peer)?.push(key) ?? stored.set(peer, [key]);
    }
    for (const [peer, keys] of stored) peer.wire.send({ type: 'swarm.stored', content: { keys } });
    for (const { peer, frame, afterCommit } of handled) {
      if (afterCommit)
        (async () => afterCommit())().catch((error) => peer.wire.closed.aborted || peer.refuse(frame, error));
    }
    return handled.length;
  }

  /** It may run more than once, so all that is not a write waits in a afterCommit. */
  async #handle(tx: Tx, batch: Arrival[]): Promise<Handled[]> {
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

function isLong({ frames, chars }: Line): boolean {
  return frames.length > MAX_WAITING.frames || chars > MAX_WAITING.chars;
}
