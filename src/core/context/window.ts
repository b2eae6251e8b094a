/** How a model's context window is shared out. */
import { listedWindowOf } from '../../agent/models/catalog.ts';
import type { Endpoint } from '../../agent/models/endpoint.ts';
import type { Entry } from '../../agent/models/types.ts';
import { asText } from '../../protocol/json.ts';
import type { OverflowState } from '../../store/tables.ts';

const DEFAULT_WINDOW_TOKENS = 128_000;
/** However large the window, a model is shown no more than this of one value. */
export const MAX_VALUE_CHARS = 32_000;

const BYTES_PER_TOKEN = 4;
const TOKENS_PER_MESSAGE = 8;

export interface Window {
  tokens: number;
  /** A longer request leaves too little room for the reply, and for an estimate that is too low. */
  fullAt: number;
  /** The most that is shown of one message, of one call's result or arguments, and of all those of one reply. */
  messageChars: number;
  valueChars: number;
  roundChars: number;
  summaryChars: number;
}

/** The smallest of the models' windows, so that any of them can take over a request as it is. */
export function windowOf(models: Endpoint[], overflowState?: OverflowState): Window {
  // A listed window only ever lowers the default: filling a million tokens is slow and expensive, so that must be asked
  // for.
  const sizeOf = (model: Endpoint) =>
    model.inputTokens ?? Math.min(DEFAULT_WINDOW_TOKENS, listedWindowOf(model) ?? DEFAULT_WINDOW_TOKENS);
  const tokens = Math.min(...models.map(sizeOf), overflowState?.windowTokens ?? Number.POSITIVE_INFINITY);
  const reserved = Math.max(...models.map(({ outputTokens = 0 }) => outputTokens), tokens / 8);
  const fullAt = Math.max(tokens / 2, tokens - reserved);
  const chars = (share: number) => Math.ceil(fullAt * BYTES_PER_TOKEN * share);
  return {
    tokens,
    fullAt,
    messageChars: chars(0.7),
    valueChars: Math.min(MAX_VALUE_CHARS, chars(0.3)),
    roundChars: chars(0.5),
    summaryChars: Math.min(MAX_VALUE_CHARS, chars(0.15)),
  };
}

/** By bytes, since a character of most other scripts costs more tokens than a Latin one. */
export function estimateText(text: string): number {
  return Math.ceil(Buffer.byteLength(text) / BYTES_PER_TOKEN);
}

export function estimate(entries: Entry[]): number {
  let tokens = 0;
  for (const entry of entries) {
    tokens += TOKENS_PER_MESSAGE + estimateText(entry.text);
    if (entry.role === 'user') for (const file of entry.files ?? []) tokens += file.tokens;
    if (entry.role !== 'assistant') continue;
    for (const { name, arguments: args, result } of entry.calls) {
      tokens += 3 * TOKENS_PER_MESSAGE + estimateText(name + asText(args)) + estimateText(asText(result));
    }
  }
  return tokens;
}
