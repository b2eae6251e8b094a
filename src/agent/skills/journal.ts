/** What passes between one run of a skill and the place where its steps and waits are kept. */
import type { Json } from '../../protocol/json.ts';

/** As much of an error as is the same in every run. */
export interface StepFailure {
  name: string;
  message: string;
  code?: string | number;
  status?: string | number;
}

/** A step that returns nothing, or a wait that times out, has no `value`. */
export type Outcome = { value?: Json; error?: undefined } | { error: StepFailure };

export interface Settled {
  id: string;
  outcome: Outcome;
}

/** A length of time counts from when the wait is first recorded. */
export type Deadline = { ms: number } | { at: number };

export type Wait = { id: string; name: string; deadline?: Deadline } & (
  | { kind: 'timer' }
  /** It takes the nth notification for its key since the call began. */
  | { kind: 'notification'; ordinal: number }
  | { kind: 'question'; question: string }
);

export interface JournalChanges {
  /** Steps that have ended. */
  steps: Settled[];
  /** Waits that this run has reached. Those that an earlier run recorded stay as they are. */
  waits: Wait[];
  /** Set if the run can do nothing more: the wait that it came to last. */
  blockedOn?: Wait;
}

export interface JournalNews {
  /** What has been settled since the last sync, in order. */
  settled: Settled[];
  /** When the next open wait ends by itself. */
  dueAt?: number;
  /** The call now waits without this run. */
  isParked?: boolean;
}

export interface Journal {
  /** What earlier runs have settled, in order. */
  readonly recorded: readonly Settled[];
  /** What an earlier run came to after it had been parked. This run must not be parked before it gets there. */
  readonly mustReach?: string;
  /** Why a wait is impossible here, if it is. */
  refusalOf(wait: Wait): string | undefined;
  /** Records changes, and settles the waits that are over. A run makes one of these at a time. */
  sync(changes: JournalChanges): Promise<JournalNews>;
  /** Tells of notifications and answers, until the returned function is called. */
  subscribe(listener: () => void): () => void;
  /** Wakes the call that this run has parked, since the run has gone on to this id. */
  runAgain(id: string): void;
  /** Makes a retry run these steps again. */
  forget(ids: string[]): void;
}
