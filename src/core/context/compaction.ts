/** When a transcript is summarized, and how much of it. */
import type { Entry, Overflow } from '../../agent/models/types.ts';
import { asText } from '../../protocol/json.ts';
import { cut } from '../../protocol/text.ts';
import type { OverflowState } from '../../store/tables.ts';
import type { Part, Transcript } from './transcript.ts';
import type { Window } from './window.ts';

/** The share of the transcript that is kept verbatim, and the largest share of a window that one summary call reads. */
const KEPT_SHARE = 0.25;
const READ_SHARE = 0.6;
/** A summary that saves less of the request than this is not worth a model call. */
const MIN_SAVING_SHARE = 0.05;
const SMALLEST_WINDOW_TOKENS = 2000;
const MAX_REFUSALS = 8;

/**
 * The oldest parts, if they should now be replaced by to a summary. `tokens` is the estimate for the whole request, and
 * `due` the server's refusal of an earlier one.
 */
export function partsToSummarize(
  { parts, tokenBias }: Transcript,
  tokens: number,
  window: Window,
  due?: OverflowState['due'],
): Part[] {
  if (!due && tokens + tokenBias <= window.fullAt) return [];
  const room = window.tokens / Math.min(2, 1 + tokenBias / tokens);
  const kept = Math.min(room, sum(parts)) * KEPT_SHARE;
  // The model has yet to see the last part.
  let end = parts.length - 1;
  for (let tail = parts[end]?.tokens ?? 0; end > 0; end--) {
    tail += parts[end - 1]?.tokens ?? 0;
    if (tail > kept) break;
  }
  let older = parts.slice(0, end);
  if (due && saving(older) === 0 && tokens >= due.tokens) older = parts;
  if (saving(older) <= (due ? 0 : tokens * MIN_SAVING_SHARE)) return [];

  const chunk: Part[] = [];
  let read = 0;
  for (const part of older) {
    read += part.tokens;
    if (read > room * READ_SHARE && saving(chunk) > 0) break;
    chunk.push(part);
  }
  return chunk;
}

/** What to assume after the server has refused a request of this size. Nothing, if there is no hope in trying again. */
export function overflowStateAfter(
  overflow: Overflow,
  due: NonNullable<OverflowState['due']>,
  window: Window,
  before?: OverflowState,
): OverflowState | undefined {
  const refusals = (before?.refusals ?? 0) + 1;
  const isGuess = overflow.certainty === 'likely';
  if (refusals > MAX_REFUSALS || (isGuess && before?.isGuess)) return undefined;
  const named = refusals === 1 ? overflow.windowTokens : undefined;
  const guessed = Math.max(SMALLEST_WINDOW_TOKENS, Math.floor(Math.min(due.tokens, window.tokens) * 0.6));
  return { windowTokens: Math.min(window.tokens, named ?? guessed), refusals, due, isGuess };
}

/** The parts as one text: a model that is sent them as messages tends to go on with the conversation. */
export function summaryRequest({ summary, pinned }: Transcript, parts: Part[], window: Window, words: number): string {
  const block = (name: string, text: string) => text && `<${name}>\n${text}\n</${name}>`;
  return [
    block('earlier_summary', summary?.text ?? ''),
    block('request_in_hand', pinned.map(({ text }) => cut(text, window.summaryChars / 2)).join('\n\n')),
    block('conversation', parts.flatMap(({ entries }) => entries.flatMap(linesOf)).join('\n\n')),
    `Write the summary now, in at most ${words} words.`,
  ]
    .filter(Boolean)
    .join('\n\n');
}

function linesOf(entry: Entry): string[] {
  if (entry.role !== 'assistant') return [`User: ${entry.text}`];
  const calls = entry.calls.map(
    (call) => `Assistant calls ${call.name}(${asText(call.arguments)})\nResult: ${asText(call.result)}`,
  );
  return entry.text ? [`Assistant: ${entry.text}`, ...calls] : calls;
}

function sum(parts: Part[]): number {
  return parts.reduce((tokens, part) => tokens + part.tokens, 0);
}

function saving(parts: Part[]): number {
  return sum(parts.filter((part) => !part.isPinned));
}
