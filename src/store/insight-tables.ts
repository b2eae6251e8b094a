/** What is kept only so that people can look back and find things. No work depends on these tables. */
import type { Generated } from 'kysely';
import type { Json } from '../protocol/json.ts';
import type { Usage } from '../protocol/resources.ts';
import type { CallNote, ModelCall } from '../protocol/views.ts';
import type { Packed } from './packed.ts';

export interface InsightTables {
  /** One request to one model, whatever came of it. */
  model_calls: {
    id: string;
    thread: number;
    turn: number;
    step: number;
    purpose: ModelCall['purpose'];
    /** Set if it had to wait for a place among the calls in flight. */
    queued_at: number | null;
    started_at: number;
    first_token_at: number | null;
    ended_at: number | null;
    ending: NonNullable<ModelCall['ending']> | null;
    /** The pieces with its system text and tools, and with the last of its messages. */
    setup: string;
    last_message: string | null;
    model: Packed<string>;
    usage: Packed<Usage> | null;
    error: Packed<string> | null;
    /** Any other reply is in `steps`. */
    summary: Packed<string> | null;
  };

  /** A message's hash covers the one before it, so requests that begin alike share those rows. */
  prompt_pieces: { thread: number; hash: string; previous: string | null; content: Packed<Json> };

  /** The throws of a skill call, and once it has ended, the start of each entry in its journal. */
  call_notes: {
    n: Generated<number>;
    thread: number;
    call_id: string;
    kind: CallNote['kind'];
    name: Packed<string> | null;
    outcome: string | null;
    stack: Packed<string> | null;
  };

  search_words: { word: string; thread: number };

  /** The last rows whose words are in `search_words`. There is no row until the first search. */
  search_cursor: { id: 1; inbox: number; events: number };
}
