import type { Generated } from 'kysely';
import type { Outcome, Wait } from '../agent/skills/journal.ts';
import type { Json } from '../protocol/json.ts';
import type { Packed } from './packed.ts';

/** What waits for its time. */
export interface WaitTables {
  /** The steps and waits of the calls that have no result yet. */
  journal: {
    n: Generated<number>;
    thread: number;
    call_id: string;
    id: Packed<string>;
    kind: 'step' | Wait['kind'];
    agent: string;
    key: Packed<string> | null;
    /** Which of the notifications for its key since the call began it takes. */
    ordinal: number | null;
    /** When an open wait ends, unless a notification comes first. For an answered question, the time of the answer. */
    due_at: number | null;
    /** Its place in the order in which the call's runs receive their outcomes. Null while it is open. */
    settled: number | null;
    question: Packed<string> | null;
    outcome: Packed<Outcome> | null;
  };

  notifications: {
    n: Generated<number>;
    agent: string;
    key: Packed<string>;
    id: string | null;
    created_at: number;
    data: Packed<Json>;
  };

  schedules: {
    n: Generated<number>;
    id: string;
    agent: string;
    chat: number | null;
    user_id: string | null;
    /** Who set it, which decides the limits that it counts toward. */
    origin: 'operator' | 'user' | 'model';
    created_at: number;
    /** Null once it has no more times. Its row then only keeps a repeat of its id from firing again. */
    next_at: number | null;
    once_at: number | null;
    cron: string | null;
    timezone: string;
    fired_at: number | null;
    last_job: string | null;
    /** Why its last time started no job. */
    error: Packed<string> | null;
    context: Packed<Json> | null;
    task: Packed<string>;
  };

  /** Events that have yet to reach the webhook's receiver. `thread` is the chat whose deletion withdraws one. */
  webhooks: {
    n: Generated<number>;
    id: string;
    thread: number | null;
    user_id: string | null;
    created_at: number;
    due_at: number;
    tries: Generated<number>;
    body: string;
  };
}
