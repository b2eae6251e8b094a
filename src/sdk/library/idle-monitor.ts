import { coalesced } from '../../common/timing.ts';
import { hasWorkFor } from '../../core/threads/unfinished.ts';
import type { Runtime } from '../../runtime/runtime.ts';

const CHECK_MS = 50;
/**
 * Long enough for a workflow that is catching up to come to its next activity or its end, and for listeners to receive the
 * events of another process's work.
 */
const LINGER_MS = 150;

/** What the program is doing with the library. */
export interface Demand {
  /** Calls under way, and agents that have been started. */
  holds: number;
  /** The ids of the chats and jobs that it has opened or dispatched. */
  readonly threads: Set<string>;
}

/** Lets a script end by itself: pauses the workers while there is nothing to do, and resumes them when there is. */
export class IdleMonitor {
  readonly #runtime: Runtime;
  readonly #demand: Demand;
  #timer?: NodeJS.Timeout;
  #neededAt = performance.now();

  readonly check = coalesced(() => this.#check().catch(() => this.#scheduleCheck()));

  constructor(runtime: Runtime, demand: Demand) {
    this.#runtime = runtime;
    this.#demand = demand;
    runtime.store.changes.subscribe(['all'], () => runtime.workers.isPaused && void this.check());
  }

  async #check(): Promise<void> {
    const { workers, closing } = this.#runtime;
    const isNeeded = !closing.aborted && (this.#demand.holds > 0 || this.#runtime.isBusy || (await this.#hasWork()));
    if (closing.aborted) return clearTimeout(this.#timer);
    if (isNeeded || this.#demand.holds > 0) {
      this.#neededAt = performance.now();
      // While there are holds, no polling is needed: releasing the last one schedules a check.
      if (this.#demand.holds === 0) this.#scheduleCheck();
      if (workers.isPaused) await workers.setPaused(false);
    } else if (!workers.isPaused) {
      if (performance.now() - Math.max(this.#neededAt, this.#runtime.lastActivityAt) < lingerMs())
        this.#scheduleCheck();
      else await workers.setPaused(true);
    }
  }

  /** Called when the last hold ends. The linger time counts from now. */
  release(): void {
    this.#neededAt = performance.now();
    this.#scheduleCheck();
  }

  #scheduleCheck(): void {
    clearTimeout(this.#timer);
    if (!this.#runtime.closing.aborted) this.#timer = setTimeout(this.check, CHECK_MS);
  }

  #hasWork(): Promise<boolean> {
    const { id, store, agentIds } = this.#runtime;
    return store.read((reading) => hasWorkFor(reading, id, agentIds, this.#demand.threads));
  }
}

/** Resuming takes most of a second, so the workers stay up while something else keeps the program running anyway. */
function lingerMs(): number {
  const resources = process.getActiveResourcesInfo();
  if (resources.includes('TCPServerWrap') || isReadingInput()) return Number.POSITIVE_INFINITY;
  // A listed socket may be idle and hold nothing, so this guess is not trusted for long.
  return resources.some((name) => ['Timeout', 'ProcessWrap', 'TCPSocketWrap'].includes(name)) ? 5000 : LINGER_MS;
}

function isReadingInput(): boolean {
  try {
    // Input that has ended can still be flowing: readline resumes it for each prompt that it shows.
    return process.stdin.readableFlowing === true && process.stdin.readable;
  } catch {
    // The program has opened that descriptor itself.
    return false;
  }
}
