import type { Json } from './json.ts';

/** What came with a message or a job besides its text. It is stored with the inbox row, and applies to that row's turn. */
export interface TurnOptions {
  /** Set where the user sent it themselves: the context that `authenticate` gave them at that moment. */
  signedIn?: { context?: Json };
}
