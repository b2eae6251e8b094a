import type { Json, JsonObject } from './json.ts';

/** What the last reply must be. */
export interface OutputSpec {
  schema: JsonObject;
  /** Names the Zod schema that this was made from. A process that has that one checks its refinements too. */
  source?: string;
}

/** What a caller sends with a text. */
export interface Attached {
  /** Their ids. */
  files?: string[];
  output?: JsonObject;
  outputSource?: string;
}

/** What came with a message or a job besides its text. It is stored with the inbox row, and applies to that row's turn. */
export interface TurnOptions {
  /** Set where the user sent it themselves: the context that `authenticate` gave them at that moment. */
  signedIn?: { context?: Json };
  output?: OutputSpec;
}
