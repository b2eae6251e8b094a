import type { Thread } from '../../store/tables.ts';

const MIN_SIZE = 2;
const MAX_SIZE = 32;
/** The window shrinks when work takes this many times as long to reach a worker as it does alone. */
const QUEUEING = 2;
/** Beyond the window, this many users at once can each have one chat's turn on its way. */
const RESERVED = 4;
/** Work that no worker is heard to take up gives its place back after this long. */
const PATIENCE_MS = 2000;

interface Place {
  enteredAt: number;
  wasAlone: boolean;
  timer: NodeJS.Timeout;
  reservedFor?: string;
}

/**
 * Bounds the new work that is on its way through Temporal to a worker. A place is free again once its work has been taken
 * up, so Temporal is fed as fast as it drains, and calls that take long hold no place. A far Temporal or store needs more
 * on its way than a near one, so the window grows for as long as that makes nothing wait.
 */
export class Window {
  readonly #places = new Map<number, Place>();
  readonly #reserved = new Set<string>();
  readonly #onRoom: () => void;
  #size = MIN_SIZE;
  #aloneMs = Number.POSITIVE_INFINITY;

  constructor(onRoom: () => void) {
    this.#onRoom = onRoom;
  }

  get hasRoom(): boolean {
    return this.#places.size - this.#reserved.size < Math.floor(this.#size);
  }

  get threads(): number[] {
    return [...this.#places.keys()];
  }

  has(thread: number): boolean {
    return this.#places.has(thread);
  }

  enter(thread: number, { isAlone = false, reservedFor }: { isAlone?: boolean; reservedFor?: string } = {}): void {
    this.#remove(thread);
    const timer = setTimeout(() => this.arrive(thread), PATIENCE_MS).unref();
    const wasAlone = isAlone && this.#places.size === 0;
    this.#places.set(thread, { enteredAt: performance.now(), wasAlone, timer, reservedFor });
    if (reservedFor !== undefined) this.#reserved.add(reservedFor);
  }

  /** Lets a person's message pass a flood. Returns false if there is no such place for it. */
  enterReserve({ n, user }: Thread): boolean {
    const reservedFor = user ?? '';
    if (this.#reserved.has(reservedFor) || this.#reserved.size >= RESERVED) return false;
    this.enter(n, { reservedFor });
    return true;
  }

  arrive(thread: number): void {
    const place = this.#places.get(thread);
    if (!place) return;
    const ms = performance.now() - place.enteredAt;
    if (ms < this.#aloneMs) this.#aloneMs = ms;
    else if (place.wasAlone && ms < PATIENCE_MS / 2) this.#aloneMs += (ms - this.#aloneMs) / 4;
    if (ms > Math.min(QUEUEING * this.#aloneMs, PATIENCE_MS / 2)) this.#size = Math.max(MIN_SIZE, this.#size - 0.5);
    else if (!this.hasRoom) this.#size = Math.min(MAX_SIZE, this.#size + 0.5);
    this.leave(thread);
  }

  /** Frees a place without learning anything from it. */
  leave(thread: number): void {
    this.#remove(thread);
    this.#onRoom();
  }

  #remove(thread: number): void {
    const place = this.#places.get(thread);
    this.#places.delete(thread);
    clearTimeout(place?.timer);
    if (place?.reservedFor !== undefined) this.#reserved.delete(place.reservedFor);
  }
}
