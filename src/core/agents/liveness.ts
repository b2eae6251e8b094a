/** How one process knows that another lives: each writes where it runs, and keeps a time in its row up to date. */
import { hostname } from 'node:os';
import { isAlive } from '../../common/is-alive.ts';

/** How often a process that hosts agents says that it is alive. */
export const PRESENCE_MS = 5000;

interface Presence {
  machine: string;
  pid: number;
  seen_at: number;
}

export function ownPresence(now: number): Presence {
  return { machine: hostname(), pid: process.pid, seen_at: now };
}

/** A process that has not been seen since this time counts as offline. */
export function offlineBefore(now: number): number {
  return now - 3 * PRESENCE_MS;
}

/**
 * Whether another process on this machine is known to have ended. In a container each start has the same pid, so a row
 * with this process's pid is an earlier start's. Containers may also share a host name without seeing each other's
 * processes, so over a networked store this is no proof by itself.
 */
export function hasExited({ machine, pid }: Presence): boolean {
  return machine === hostname() && (pid === process.pid || !isAlive(pid));
}
