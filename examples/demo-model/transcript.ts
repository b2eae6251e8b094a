import { z } from 'zod';

const Content = z
  .union([z.string(), z.array(z.object({ text: z.string().default('') }))])
  .nullish()
  .transform((content) => (Array.isArray(content) ? content.map((part) => part.text).join('') : (content ?? '')));

const Message = z.object({
  role: z.string(),
  content: Content,
  tool_call_id: z.string().optional(),
  tool_calls: z
    .array(z.object({ id: z.string(), function: z.object({ name: z.string(), arguments: z.string() }) }))
    .nullish(),
});
export type Message = z.infer<typeof Message>;

/** The parts of a Chat Completions request that the script reads. */
export const ChatRequest = z.object({
  model: z.string(),
  messages: z.array(Message).min(1),
  tools: z.array(z.object({ function: z.object({ name: z.string() }) })).default([]),
  stream: z.literal(true, 'the scripted model only streams'),
  stream_options: z.object({ include_usage: z.boolean().optional() }).nullish(),
});
export type ChatRequest = z.infer<typeof ChatRequest>;

export interface Reply {
  text?: string;
  calls?: { name: string; args: Record<string, unknown> }[];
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

export function toExchanges(messages: Message[]): Exchange[] {
  const exchanges: Exchange[] = [];
  let asked: Message['tool_calls'];
  for (const { role, content, tool_calls, tool_call_id } of messages) {
    if (role === 'user') exchanges.push({ text: content, calls: [], isAnswered: false });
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
