/** How a reply ended, and what it used, whichever API it came through. */
import type { Usage } from '../../protocol/resources.ts';
import { usageFrom } from '../../protocol/usage.ts';
import { Refusal } from './refusal.ts';
import type { ThinkTags } from './think-tags.ts';
import { ModelError, type ProviderReply, type RequestedCall } from './types.ts';

export const CHARS_PER_TOKEN = 4;
const CUT = /\b(length|max_tokens|model_length|model_context_window_exceeded)\b/i;
const FILTERED = /content.filter|safety|prohibited|recitation|sensitive/i;
const BROKEN = /error|abort|malformed|insufficient_system_resource/i;

/** Ends the text, and throws unless the finish reason stands for a reply to keep. An empty reason means that none came. */
export function readEnding(
  reason: string,
  hasOutput: boolean,
  tags: ThinkTags,
): Pick<ProviderReply, 'isCut' | 'isFiltered'> {
  if (!reason && !hasOutput) throw emptyStream();
  if (!reason) throw new ModelError('The model server closed the stream before the reply was finished.');
  if (BROKEN.test(reason)) throw new ModelError(`The model server ended the reply with the reason "${reason}".`);
  if (/context_window/.test(reason) && !hasOutput) throw new Refusal({ error: reason });
  const [isCut, isFiltered] = [CUT.test(reason), FILTERED.test(reason)];
  tags.end(isCut);
  if (isFiltered && !tags.text) {
    throw new ModelError("The model server's content filter withheld the reply.", { isLasting: true });
  }
  return { isCut, isFiltered };
}

export function emptyStream(): ModelError {
  return new ModelError(
    "The model server sent an empty stream. A likely cause is a request that is too long for the model's context window.",
    { overflow: { certainty: 'likely' } },
  );
}

/** Tokens as a server has counted them, if it has. */
export interface Counts {
  input?: number;
  cacheRead?: number;
  cacheWrite?: number;
  output?: number;
  reasoning?: number;
}

/** Estimates what the server did not count, and makes the parts fit into their wholes. */
export function settleUsage(
  counts: Counts,
  requestChars: () => number,
  { text, thinkingChars }: ThinkTags,
  calls: RequestedCall[],
): { usage: Usage; cacheWriteTokens: number } {
  const replyChars = calls.reduce((sum, call) => sum + call.arguments.length, text.length + thinkingChars);
  const inputTokens = counts.input ?? Math.ceil(requestChars() / CHARS_PER_TOKEN);
  const { cacheRead = 0, cacheWrite = 0, reasoning = 0, output = Math.ceil(replyChars / CHARS_PER_TOKEN) } = counts;
  const cachedInputTokens = Math.min(cacheRead, inputTokens);
  // More reasoning than output shows that the server leaves the one out of the other.
  const outputTokens = reasoning > output ? reasoning + output : output;
  return {
    usage: usageFrom({ inputTokens, outputTokens, cachedInputTokens, reasoningTokens: reasoning }),
    cacheWriteTokens: Math.min(cacheWrite, inputTokens - cachedInputTokens),
  };
}
