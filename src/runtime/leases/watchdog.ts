import { Worker } from 'node:worker_threads';
import type { WatchCall } from '../../../activities/index.ts';
import type { Log } from '../../core/telemetry/log.ts';
import { messageOf } from '../../protocol/errors.ts';
import type { StorePlace } from './blame-records.ts';
import { beforeEachCallback, type CurrentCall, runAs } from './current-call.ts';
import { CELL, TICK_MS, type WatchdogData, type WatchdogMessage } from './watchdog-protocol.ts';

/** A suspect stays to blame for between one and two of these after its code last ran. Out of memory can come that late. */
const BLAME_MS = 20;
/** The longest that the main thread waits for a blame to be saved. */
const SAVE_MS = 3000;

let lastCallId = 0;

/**
 * Guards a process against its own skills, from a thread that they cannot block. While a skill blocks the event loop,
 * the thread keeps the lease alive. A skill that crashes the process gives no warning, so the code of a suspect runs
 * only once the thread has noted it as the one to blame. A suspect that is merely waiting is therefore never blamed.
 */
export class Watchdog {
  readonly #shared = new Int32Array(new SharedArrayBuffer(4 * Object.keys(CELL).length));
  readonly #data: WatchdogData;
  readonly #log: Log;
  readonly #calls = new Set<number>();
  readonly #suspects = new Set<number>();
  #state: 'new' | 'running' | 'ended' = 'new';
  #thread?: Worker;
  #ended?: Promise<void>;
  #stopListening?: () => void;
  #blameTimer?: NodeJS.Timeout;
  #blamed = { id: 0, hasRun: false };
  #blamesSent = 0;

  constructor(lease: string, place: StorePlace, log: Log) {
    const logLevel = (['info', 'warn'] as const).find((level) => log.isLevelEnabled(level)) ?? 'silent';
    this.#data = { lease, place, logLevel, shared: this.#shared };
    this.#log = log;
  }

  /** A thread costs memory, so it starts only once there is work to guard. */
  start(): void {
    if (this.#state !== 'new') return;
    this.#state = 'running';
    const ticker = setInterval(() => Atomics.add(this.#shared, CELL.ticks, 1), TICK_MS).unref();
    // Without the program's flags and preloads, such as a tracing SDK.
    const options = { workerData: this.#data, execArgv: [], env: { ...process.env, NODE_OPTIONS: '' } };
    const thread = new Worker(new URL('./watchdog-thread.js', import.meta.url), options);
    thread.on('error', (error) =>
      this.#log.warn(
        { error: messageOf(error) },
        'The watchdog stopped, so this process looks dead while it is blocked',
      ),
    );
    this.#ended = new Promise((resolve) =>
      thread.once('exit', () => {
        this.#state = 'ended';
        clearInterval(ticker);
        resolve();
      }),
    );
    thread.unref();
    this.#thread = thread;
  }

  noteRenewal(): void {
    Atomics.add(this.#shared, CELL.renewals, 1);
  }

  readonly watch: WatchCall = async (call, work) => {
    const id = ++lastCallId;
    const strayed = new AbortController();
    const fail = (error: unknown) => {
      const isOpen = this.#calls.has(id);
      if (isOpen) strayed.abort(error);
      return isOpen;
    };
    this.start();
    this.#send({ kind: 'start', id, call, deadline: Date.now() + call.timeoutMs });
    this.#calls.add(id);
    this.#stopListening ??= beforeEachCallback(this.#beforeCallback);
    if (call.crashError) {
      this.#suspects.add(id);
      this.#blameTimer ??= setInterval(() => this.#acquitIdle(), BLAME_MS).unref();
    }
    try {
      return await runAs({ id, skill: call.skill, fail }, () => work(strayed.signal));
    } finally {
      this.#forget(id);
    }
  };

  async close(): Promise<void> {
    this.#send({ kind: 'close' });
    this.#state = 'ended';
    await this.#ended;
  }

  readonly #beforeCallback = (call: CurrentCall | undefined): void => {
    const id = call?.id ?? 0;
    this.#shared[CELL.running] = id;
    if (id === 0 || this.#suspects.size === 0) return;
    const suspect = this.#suspects.has(id) ? id : 0;
    if (suspect !== this.#blamed.id) {
      this.#blame(suspect);
      this.#waitUntilSaved();
    }
    this.#blamed.hasRun = true;
  };

  #acquitIdle(): void {
    if (this.#blamed.id !== 0 && !this.#blamed.hasRun) this.#blame(0);
    this.#blamed.hasRun = false;
  }

  #blame(id: number): void {
    this.#blamed.id = id;
    this.#blamesSent++;
    this.#send({ kind: 'blame', id });
  }

  #waitUntilSaved(): void {
    while (this.#state === 'running') {
      const saved = Atomics.load(this.#shared, CELL.blames);
      if (saved >= this.#blamesSent || Atomics.wait(this.#shared, CELL.blames, saved, SAVE_MS) === 'timed-out') return;
    }
  }

  #forget(id: number): void {
    this.#calls.delete(id);
    this.#suspects.delete(id);
    if (this.#blamed.id === id) this.#blame(0);
    this.#send({ kind: 'end', id });
    if (this.#suspects.size === 0) {
      clearInterval(this.#blameTimer);
      this.#blameTimer = undefined;
    }
    if (this.#calls.size === 0) {
      this.#stopListening?.();
      this.#stopListening = undefined;
    }
  }

  #send(message: WatchdogMessage): void {
    if (this.#state === 'running') this.#thread?.postMessage(message);
  }
}
