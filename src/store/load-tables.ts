import type { Generated } from 'kysely';

export interface LoadTables {
  /**
   * The threads whose new work waits for capacity: a chat with held inbox rows, or other work that has no workflow yet.
   * `queued_at` is its place among its user's threads, and `since` is when its oldest held work came.
   */
  backlog: { thread: number; is_chat: 0 | 1; user_key: string; queued_at: number; since: number };

  /** The line for a limit on model calls that holds across processes. As many as the limit allows, from its front, may call. */
  model_tickets: { n: Generated<number>; id: string; pool: string; process: string };
}
