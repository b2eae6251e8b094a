import type { Thread } from './tables.ts';

/** Says, in the transaction that admits new work, whether Temporal can be given that work now. */
export interface Intake {
  /** Whether nothing is waiting for capacity. */
  readonly isOpen: boolean;
  /** Takes one of the places for work that is on its way to a worker, if the thread may have one. */
  enter(thread: Thread): boolean;
  /** Whether a new chat may be given its workflow before it has a message. */
  mayOpenEmptyChat(): boolean;
}

/** For a store that no runtime feeds to Temporal. */
export const OPEN_INTAKE: Intake = { isOpen: true, enter: () => true, mayOpenEmptyChat: () => true };
