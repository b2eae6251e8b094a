import type { WireMessage } from 'evercrew/testing';
import { z } from 'zod';

export interface Reply {
  text?: string;
  calls?: { name: string; arguments: object }[];
}

export interface FinishedCall {
  name: string;
  args: unknown;
  result: unknown;
  error?: string;
}

/** One user message, and the skill calls that have been made since. */
export interface Exchange {
  text: string;
  calls: FinishedCall[];
  isAnswered: boolean;
}

const STEER = 'While you were working, a further instruction';

export function toExchanges(messages: WireMessage[]): Exchange[] {
  const exchanges: Exchange[] = [];
  let asked: WireMessage['tool_calls'];
  for (const { role, tool_calls, tool_call_id, ...message } of messages) {
    const content = message.content ?? '';
    // A steer is no answer, and the script has no way to follow one.
    if (role === 'user' && !content.startsWith(STEER)) exchanges.push({ text: content, calls: [], isAnswered: false });
    const exchange = exchanges.at(-1);
    if (!exchange) continue;
    if (role === 'assistant') {
      asked = tool_calls;
      exchange.isAnswered ||= content !== '';
    }
    const call = role === 'tool' && asked?.find(({ id }) => id === tool_call_id)?.function;
    if (!call) continue;
    const result = parseJson(content);
    const error = z.object({ error: z.string() }).safeParse(result).data?.error;
    exchange.calls.push({ name: call.name, args: parseJson(call.arguments), result, error });
  }
  return exchanges;
}

/** The results of one skill that have the expected shape. */
export function resultsOf<T>(calls: FinishedCall[], name: string, shape: z.ZodType<T>): T[] {
  return calls.flatMap((call) => (call.name === name ? (shape.safeParse(call.result).data ?? []) : []));
}

export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
