/** A user's id is stored as plain text, unlike their other texts, since it may hold no control character. */
import type { Generated } from 'kysely';
import type { UserLimits } from '../protocol/resources.ts';
import type { Packed } from './packed.ts';
import type { UsageRow } from './usage.ts';

export interface UserTables {
  /** What an agent's `userLimits` function last returned for a user. Transactions and gateways cannot call it. */
  user_limits: { user_id: string; agent: string; checked_at: number; limits: Packed<UserLimits> };

  /** What users with a `messagesPerMinute` have sent in the last minute. */
  admissions: { user_id: string; agent: string; created_at: number };

  /** Refers to no thread, so that it outlives them. `day` counts from 1970, and `user_id` is empty where there is no owner. */
  daily_usage: UsageRow & {
    user_id: string;
    agent: string;
    day: number;
    /** The agent toward whose `userLimits` it counts. For a specialist's job, that is the chat's. */
    account: string;
    model: Packed<string>;
  };

  memories: {
    n: Generated<number>;
    id: string;
    user_id: string;
    agent: string;
    created_at: number;
    updated_at: number;
    text: Packed<string>;
  };
}
