import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { EvercrewError } from '../protocol/errors.ts';
import { isRecord } from '../protocol/json.ts';
import { coalesced } from '../runtime/timing.ts';
import { type Store, type Tx, undoable } from '../store/store.ts';
import type { Peer } from './peer.ts';

/** One commit takes at most this many frames, and at most a share of them from one agent. */
const BATCH_FRAMES = 500;
const SHARE_FRAMES = 250;
/** A connection is not read while this much of it waits. */
const MAX_WAITING = { frames: 2000, chars: 4 * 1024 * 1024 };
const THROTTLE_MS = 10;

/** What to do once the frame's transaction has committed. */
export type Sequel = (() => unknown) | undefined;

export interface Handlers {
  onFrame(tx: Tx, peer: Peer, frame: Record<string, unknown>): Promise<Sequel>;
  /** After the last frame of a connection that has closed. */
  onGone(peer: Peer): void;
}

interface Line {
  frames: { frame: Record<string, unknown>; chars: number }[];
  chars: number;
}

/**
 * Stores the frames of all agents, in order for each, many to a commit. Agents take turns, and one that is over its
 * rate is simply not read for a while.
 */
export class Intake {
  readonly #store: Store;
  readonly #handlers: Handlers;
  readonly #lines = new Map<Peer, Line>();
  /** How many frames each agent may still send, shared by its replicas. */
  readonly #allowances = new Map<number | Peer, { frames: number; at: number }>();
  readonly #drain = coalesced(async () => {
    while (this.#lines.size > 0) await this.#round();
  });

  constructor(store: Store, handlers: Handlers) {
    this.#store = store;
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
    if (batch.length > 0) await this.#commit(batch);
    for (const [peer, line] of this.#lines) {
      if (line.frames.length > 0) continue;
      this.#lines.delete(peer);
      if (peer.wire.closed.aborted) this.#handlers.onGone(peer);
    }
    if (batch.length === 0 && this.#lines.size > 0) await sleep(THROTTLE_MS);
  }

  #take(): [Peer, Record<string, unknown>][] {
    const rate = this.#store.limits.maxFramesPerSecond;
    const now = performance.now();
    for (const [key, { at }] of this.#allowances) if (now - at > 1000) this.#allowances.delete(key);

    const batch: [Peer, Record<string, unknown>][] = [];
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

  async #commit(batch: [Peer, Record<string, unknown>][]): Promise<void> {
    const stored = new Map<Peer, unknown[]>();
    const sequels: [Peer, Record<string, unknown>, Sequel][] = [];
    try {
      await this.#store.write(async (tx) => {
        for (const [peer, frame] of batch) {
          try {
            sequels.push([peer, frame, await undoable(tx, () => this.#handlers.onFrame(tx, peer, frame))]);
            const key = isRecord(frame.$swarm) ? frame.$swarm.key : undefined;
            if (key !== undefined) stored.get(peer)?.push(key) ?? stored.set(peer, [key]);
          } catch (error) {
            if (error instanceof EvercrewError && error.code === 'UNAVAILABLE') throw error;
            sequels.push([peer, frame, () => peer.refuse(frame, error)]);
          }
        }
      });
    } catch (error) {
      for (const [peer, frame] of batch) peer.refuse(frame, error);
      return;
    }
    for (const [peer, keys] of stored) peer.wire.send({ type: 'swarm.stored', content: { keys } });
    for (const [peer, frame, sequel] of sequels) {
      if (sequel) (async () => sequel())().catch((error) => peer.wire.closed.aborted || peer.refuse(frame, error));
    }
  }
}

function isLong({ frames, chars }: Line): boolean {
  return frames.length > MAX_WAITING.frames || chars > MAX_WAITING.chars;
}
