import type { Thread } from './tables.ts';

/**
 * What a write locks. Any thread stands for its whole chat, or for itself if it has none. A `name` is for rows that
 * belong to no thread, or to one that is yet to be made.
 */
export type Scope = Pick<Thread, 'workflow_id'> | Pick<Thread, 'kind' | 'id'> | { name: string };

export function keyOf(scope: Scope): string {
  return 'workflow_id' in scope ? scope.workflow_id : 'name' in scope ? scope.name : `${scope.kind}/${scope.id}`;
}

/** How a scoped write reaches beyond its scope. In a write that has the whole store, none of this is needed. */
export interface Reach {
  /** Also locks this name, until the commit. Take a user's lock before `AGENT_EVENTS`, and never after. */
  lock(name: string): Promise<void>;
  /** For changing another scope's rows. It gives the write up, to be run again with the whole store. */
  lockAll(): void;
  /** Puts a statement off until just before the commit, so that a row that many scopes change is held only briefly. */
  last(statement: () => Promise<unknown>): Promise<unknown>;
}

/**
 * Guards the events that are followed across chats, so that they commit in the order of their ids. Every change of a
 * job has such an event, so it guards the counting of a user's running jobs too. Nearly every change of a request or a run
 * goes with one of a job, so it also guards those.
 */
export const AGENT_EVENTS = 'agent events';

export const WHOLE_STORE: Reach = { lock: async () => {}, lockAll: () => {}, last: (statement) => statement() };

export class OutOfScope extends Error {}

export class ScopedReach implements Reach {
  readonly #take: (name: string) => Promise<unknown>;
  readonly #held = new Set<string>();
  readonly #last: (() => Promise<unknown>)[] = [];

  constructor(take: (name: string) => Promise<unknown>) {
    this.#take = take;
  }

  async lock(name: string): Promise<void> {
    if (!this.#held.has(name)) await this.#take(name);
    this.#held.add(name);
  }

  lockAll(): never {
    throw new OutOfScope();
  }

  async last(statement: () => Promise<unknown>): Promise<void> {
    this.#last.push(statement);
  }

  async finish(): Promise<void> {
    for (const statement of this.#last) await statement();
  }
}
