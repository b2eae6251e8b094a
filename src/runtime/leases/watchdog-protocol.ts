/** What the main thread and the watchdog's thread share. */
import type { WatchedCall } from '../../../activities/index.ts';
import type { StorePlace } from './blame-records.ts';

export const TICK_MS = 250;

/** The places in the shared array. */
export const CELL = {
  /** Rises every `TICK_MS`, unless the event loop is blocked. */
  ticks: 0,
  /** Rises when the main thread has renewed the lease. */
  renewals: 1,
  /** The id of the call whose code ran last, or 0. */
  running: 2,
  /** How many `blame` messages have been dealt with. */
  blames: 3,
};

export interface WatchdogData {
  lease: string;
  place: StorePlace;
  logLevel: 'silent' | 'warn' | 'info';
  shared: Int32Array;
}

export type WatchdogMessage =
  | { kind: 'start'; id: number; call: WatchedCall; deadline: number }
  | { kind: 'end'; id: number }
  /** Names the call that is to blame if the process dies now, or none with an `id` of 0. */
  | { kind: 'blame'; id: number }
  | { kind: 'close' };
