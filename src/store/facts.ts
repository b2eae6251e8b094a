import type { Span } from '@opentelemetry/api';
import type { AgentEvent, RunEvent, TurnEvent } from '../protocol/events.ts';
import type { RequestStatus, Usage } from '../protocol/resources.ts';
import type { Row, Thread } from './tables.ts';

/** Where a model call or a skill runs. */
export interface Place {
  thread: Thread;
  turn: Pick<Row<'turns'>, 'id' | 'trace'>;
}

/** One try at a call. `errorType` is a class of failure and never its message, which may quote users' text. */
export interface Try extends Place {
  seconds: number;
  outcome: 'ok' | 'error' | 'aborted';
  errorType?: string;
}

/** What logs, metrics and spans are made from. A transaction's facts are published only if it commits. */
export type Fact =
  | { kind: 'event'; thread: Thread; event: TurnEvent | RunEvent }
  | { kind: 'agent-event'; thread: number | null; event: AgentEvent }
  | { kind: 'turn-ended'; thread: Thread; turn: Row<'turns'> }
  | { kind: 'request-ended'; status: RequestStatus }
  | { kind: 'tokens'; agent: string; usage: Usage }
  | { kind: 'mail'; change: 'stored' | 'done' | 'dropped'; count: number }
  | { kind: 'webhook'; outcome: 'delivered' | 'failed' | 'dropped'; count: number }
  | { kind: 'span'; span: Span; thread: Thread; turn?: number }
  | ({ kind: 'model-try'; model: string; firstTokenSeconds?: number } & Try)
  /** `error` is what the skill threw. Its message must reach no log, metric or span. */
  | ({ kind: 'skill-try'; skill: string; attempt: number; isRetried: boolean; error?: unknown } & Try);

/** Carries the facts of this process's own work to whoever observes it. */
export class Facts {
  readonly #listeners = new Set<(fact: Fact) => void>();

  /** Returns a function that removes the listener. */
  listen(listener: (fact: Fact) => void): () => void {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  publishFact(fact: Fact): void {
    for (const listener of this.#listeners) {
      try {
        listener(fact);
      } catch {
        // The work is done, and must not seem to have failed because a log's pipe has closed.
      }
    }
  }
}
