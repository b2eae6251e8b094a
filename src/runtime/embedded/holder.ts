import { join } from 'node:path';
import { backoffMs } from '../../common/retry.ts';
import { EvercrewError, messageOf } from '../../protocol/errors.ts';
import type { TemporalBinary } from './binary.ts';
import { ensureServer } from './ensure.ts';
import { isHeld, type Lock, shareLock, tryLock, waitForLock } from './lock.ts';
import { isLogFull, trimLog } from './log.ts';
import type { EmbeddedOptions } from './options.ts';
import { backgroundPause, type Pause, pause } from './pause.ts';
import { PortClaim, type Ports } from './ports.ts';
import { seemsRunning, stopProcess, stopProcessSync } from './process.ts';
import { folderId, readRecord, type ServerRecord } from './record.ts';

const JOIN_TIMEOUT_MS = 150_000;
const LEAVE_TIMEOUT_MS = 2000;
/** How often to check on the server, and how far that slows down while it fails to restart. */
const BACKOFF = { firstMs: 200, maxMs: 10_000 };

/**
 * One user of a data folder's server. Two lock files order all of them, in any process: whoever starts, adopts or
 * stops the server has `control.lock` alone, and every holder shares `holders.lock` for as long as it stays.
 */
export class Holder {
  readonly #dir: string;
  readonly #folderId: string | undefined;
  readonly #binary: TemporalBinary;
  readonly #options: EmbeddedOptions;
  readonly #claim: PortClaim;
  readonly #leaving = new AbortController();
  #control: Lock | undefined;
  #share: Lock | undefined;
  #server: ServerRecord | undefined;
  #watching: Promise<void> | undefined;
  #left = false;

  constructor(dir: string, binary: TemporalBinary, options: EmbeddedOptions) {
    this.#dir = dir;
    this.#folderId = folderId(dir);
    this.#binary = binary;
    this.#options = options;
    this.#claim = new PortClaim(options);
  }

  /** Starts or adopts the server, and from then on restarts it whenever it dies. */
  async join(): Promise<Ports> {
    const server = await this.#withControl(pause, async () => {
      const pinned = isHeld(this.#holdersFile) ? readRecord(this.#dir) : undefined;
      const running = await this.#ensure(pinned, pause);
      this.#share = shareLock(this.#holdersFile);
      return running;
    });
    // It ends by rejecting, when this holder leaves.
    this.#watching = this.#watch(server).catch(() => {});
    return server;
  }

  async leave(): Promise<void> {
    if (this.#left) return;
    this.#releaseShare();
    try {
      // A restart under way gives up, and ends any process that it started.
      await this.#watching;
      // Whoever keeps the lock longer than this is starting or stopping the server, and so is responsible for it.
      if (this.#isSameFolder) this.#control ??= await waitForLock(this.#controlFile, LEAVE_TIMEOUT_MS);
      const server = this.#serverToStop();
      if (server) await stopProcess(server);
    } finally {
      this.#finish();
    }
  }

  leaveSync(): void {
    if (this.#left) return;
    this.#releaseShare();
    try {
      if (this.#isSameFolder) this.#control ??= tryLock(this.#controlFile, LEAVE_TIMEOUT_MS);
      const server = this.#serverToStop();
      if (server) stopProcessSync(server);
    } finally {
      this.#finish();
    }
  }

  get #controlFile(): string {
    return join(this.#dir, 'control.lock');
  }

  get #holdersFile(): string {
    return join(this.#dir, 'holders.lock');
  }

  /** False once the folder was deleted, and its locks and record with it. */
  get #isSameFolder(): boolean {
    return folderId(this.#dir) === this.#folderId;
  }

  async #withControl<T>(wait: Pause, work: () => Promise<T>): Promise<T> {
    this.#control = await waitForLock(this.#controlFile, JOIN_TIMEOUT_MS, wait);
    if (!this.#control) {
      throw new EvercrewError(
        'SETUP',
        `Another program has been starting the Temporal server in ${this.#dir} for minutes. End it and try again.`,
      );
    }
    try {
      return await work();
    } finally {
      this.#releaseControl();
    }
  }

  async #ensure(pinned: Ports | undefined, wait: Pause): Promise<ServerRecord> {
    const { ui, onWarning: warn = () => {} } = this.#options;
    const [dir, binary, claim] = [this.#dir, this.#binary, this.#claim];
    const { signal } = this.#leaving;
    this.#server = await ensureServer({ dir, binary, ui, pinned, claim, wait, signal, warn });
    signal.throwIfAborted();
    claim.hold(this.#server.port);
    return this.#server;
  }

  async #watch(first: ServerRecord): Promise<void> {
    const wait = backgroundPause(this.#leaving.signal);
    let server = first;
    for (let failures = 0; ; ) {
      await wait(backoffMs(failures, BACKOFF));
      const running = seemsRunning(server);
      try {
        if (running && !isLogFull(this.#dir)) continue;
        if (!this.#isSameFolder) throw new Error(`${this.#dir} has been deleted`);
        server = await this.#withControl(wait, async () => {
          trimLog(this.#dir);
          return running ? server : this.#ensure(first, wait);
        });
        if (!running) this.#options.onWarning?.('The Temporal server died and was restarted.');
        failures = 0;
      } catch (error) {
        this.#leaving.signal.throwIfAborted();
        if (running || failures++ > 0) continue;
        this.#options.onWarning?.(`The Temporal server died and cannot be restarted yet. ${messageOf(error)}`);
      }
    }
  }

  #releaseShare(): void {
    this.#leaving.abort();
    this.#share?.release();
  }

  #serverToStop(): ServerRecord | undefined {
    if (!this.#isSameFolder) return this.#server;
    if (!this.#control || isHeld(this.#holdersFile)) return undefined;
    return readRecord(this.#dir) ?? this.#server;
  }

  #releaseControl(): void {
    this.#control?.release();
    this.#control = undefined;
  }

  #finish(): void {
    this.#left = true;
    this.#claim.release();
    this.#releaseControl();
  }
}
