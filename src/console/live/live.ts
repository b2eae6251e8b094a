/**
 * A read that keeps itself fresh. The page shows only what the server's replies say, each replacing the last, and the
 * feed only says when to read again: so no break in the connection can double or lose anything.
 */

import { batch, signal } from '@preact/signals';
import { useLayoutEffect, useMemo } from 'preact/hooks';
import { messageOf } from '../../protocol/errors.ts';
import type { Page } from '../../protocol/resources.ts';
import type { Change } from '../../protocol/views.ts';
import { hasCode } from '../../sdk/client/errors.ts';
import { connectionState, isVisible, onChange } from './connection.ts';

/** The pause between two reads. It is twice what the last took, so that a busy server is asked less. */
const MIN_PAUSE_MS = 150;
const MAX_PAUSE_MS = 2000;
/** Polling catches what the feed does not announce, such as an agent going offline. */
const POLL_MS = 5000;

/** The reads whose last refresh has failed, so that what they show may be out of date. */
export const staleQueries = signal(new Map<object, string>());

export interface RefreshPolicy<T> {
  when?(change: Change, data: T): boolean;
  /** Once true, it is never read again. */
  isFinal?(data: T): boolean;
  inBackground?: boolean;
}

export interface Source<T> extends RefreshPolicy<T> {
  /** What to show until the first read. */
  initial?: T;
  load(signal: AbortSignal, previous: T | undefined): Promise<T>;
}

export class LiveQuery<T> {
  readonly data = signal<T>();
  readonly error = signal<Error>();
  readonly #source: Source<T>;
  #stop?: AbortSignal;
  #isStale = true;
  #isReading = false;

  constructor(source: Source<T>) {
    this.#source = source;
    this.data.value = source.initial;
  }

  /** Returns a function that stops it. */
  start(): () => void {
    const stop = new AbortController();
    this.#stop = stop.signal;
    const timer = setInterval(() => connectionState.peek() === 'offline' || this.#isMissing || this.refresh(), POLL_MS);
    const unlisten = onChange((change) => {
      const data = this.data.peek();
      if (change.all || (data === undefined ? !this.error.peek() : this.#source.when?.(change, data))) this.refresh();
    });
    this.#isStale = true;
    const unwatch = isVisible.subscribe(() => this.#catchUp());
    return () => {
      stop.abort();
      this.#markStale(undefined);
      clearInterval(timer);
      unlisten();
      unwatch();
    };
  }

  refresh(): void {
    const data = this.data.peek();
    if (data !== undefined && this.#source.isFinal?.(data)) return;
    this.#isStale = true;
    this.#catchUp();
  }

  get #isMissing(): boolean {
    return hasCode(this.error.peek(), 'NOT_FOUND');
  }

  #markStale(reason: string | undefined): void {
    if (staleQueries.peek().get(this) === reason) return;
    const others = [...staleQueries.peek()].filter(([query]) => query !== this);
    staleQueries.value = new Map(reason === undefined ? others : [...others, [this, reason]]);
  }

  async #catchUp(): Promise<void> {
    if (this.#isReading) return;
    this.#isReading = true;
    while (this.#isStale && this.#stop?.aborted === false && (isVisible.peek() || this.#source.inBackground)) {
      this.#isStale = false;
      const began = performance.now();
      await this.#read(this.#stop);
      const pauseMs = Math.min(MAX_PAUSE_MS, Math.max(MIN_PAUSE_MS, 2 * (performance.now() - began)));
      await new Promise((resolve) => setTimeout(resolve, pauseMs));
    }
    this.#isReading = false;
  }

  async #read(stop: AbortSignal): Promise<void> {
    try {
      const data = await this.#source.load(stop, this.data.peek());
      batch(() => {
        this.data.value = data;
        this.error.value = undefined;
        this.#markStale(undefined);
      });
    } catch (error) {
      if (stop.aborted) return;
      // The last data stays on show, under a banner.
      this.#markStale(this.data.peek() === undefined || hasCode(error, 'NOT_FOUND') ? undefined : messageOf(error));
      if (hasCode(error, 'UNAVAILABLE') && this.data.peek() !== undefined) return;
      this.error.value = error instanceof Error ? error : new Error(String(error));
      if (this.#isMissing) this.data.value = undefined;
    }
  }
}

/** The query is created anew, from the current `source`, only when `key` changes. */
export function useLive<T>(key: string, source: Source<T>) {
  const live = useMemo(() => new LiveQuery(source), [key]);
  useLayoutEffect(() => live.start(), [live]);
  return { data: live.data.value, error: live.error.value };
}

export interface Listing<T> {
  items: T[];
  hasMore: boolean;
}

/** Reads the first pages of a list. */
export async function readList<T>(pages: number, read: (after?: string) => Promise<Page<T>>): Promise<Listing<T>> {
  const items: T[] = [];
  let after: string | undefined;
  for (let page = 0; page < pages && (page === 0 || after); page++) {
    const reply = await read(after);
    items.push(...reply.items);
    after = reply.next;
  }
  return { items, hasMore: after !== undefined };
}

/** A live list that grows by a page on request. */
export class LiveList<T> extends LiveQuery<T> {
  readonly showMore: () => void;

  constructor(read: (pages: number, signal: AbortSignal) => Promise<T>, policy: RefreshPolicy<T> = {}) {
    let pages = 1;
    super({ ...policy, load: (signal) => read(pages, signal) });
    this.showMore = () => {
      pages++;
      this.refresh();
    };
  }
}

export function useList<T>(
  key: string,
  read: (pages: number, signal: AbortSignal) => Promise<T>,
  policy?: RefreshPolicy<T>,
) {
  const live = useMemo(() => new LiveList(read, policy), [key]);
  useLayoutEffect(() => live.start(), [live]);
  return { data: live.data.value, error: live.error.value, showMore: live.showMore };
}
