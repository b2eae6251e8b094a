/** Turns a transcript into the AI SDK's prompt. */
import type {
  LanguageModelV3FilePart,
  LanguageModelV3Message,
  LanguageModelV3Prompt,
  SharedV3ProviderOptions,
} from '@ai-sdk/provider';
import type { MessagePart } from '../../../protocol/parts.ts';
import type { AssistantEntry, ModelFile, ModelRequest } from '../types.ts';
import { CallWriter, EMPTY_MESSAGE, filled, PORTABLE_ID } from '../wire-text.ts';

type Content = Extract<LanguageModelV3Message, { role: 'assistant' }>['content'];

const OWN_ID = /^[\w-]{1,64}$/;

/** Only the replies that `source` wrote keep their reasoning and metadata. Without a `source`, none do. */
export function toPrompt(
  { system, transcript }: ModelRequest,
  source: string | undefined,
  version = 'v3',
): LanguageModelV3Prompt {
  const writer = new CallWriter();
  const isOwn = (entry: ModelRequest['transcript'][number]) =>
    entry.role === 'assistant' && source !== undefined && entry.parts?.source === source ? entry.parts : undefined;
  const firstKept = transcript.findLastIndex((entry) => isOwn(entry)?.dropsEarlierReasoning);
  const instructions = filled(system);
  const prompt: LanguageModelV3Prompt = instructions ? [{ role: 'system', content: instructions }] : [];
  for (const [index, entry] of transcript.entries()) {
    const text = filled(entry.text);
    if (entry.role === 'assistant') {
      prompt.push(...toRound(entry, index >= firstKept ? isOwn(entry)?.list : undefined, writer));
    } else if (entry.role === 'system' && prompt.every(({ role }) => role === 'system')) {
      if (text) prompt.push({ role: 'system', content: text });
    } else {
      // Several providers refuse a system message further on.
      const files = (entry.role === 'user' && entry.files?.map((file) => toFilePart(file, version))) || [];
      prompt.push({ role: 'user', content: [{ type: 'text', text: text ?? EMPTY_MESSAGE }, ...files] });
    }
  }
  return prompt;
}

/**
 * Anthropic caches a prompt only up to its marks. They go on the instructions, which every chat of the agent shares,
 * on the end of this request, and on the end of the one before it, which is where the cache is read.
 */
export function withCacheMarks(prompt: LanguageModelV3Prompt): LanguageModelV3Prompt {
  const marked = [
    prompt.findLastIndex(({ role }) => role === 'system'),
    prompt.findLastIndex(({ role }) => role === 'assistant') - 1,
    prompt.length - 1,
  ];
  const providerOptions = { anthropic: { cacheControl: { type: 'ephemeral' } } };
  return prompt.map((message, index) =>
    marked.includes(index) && message.role !== 'assistant' ? { ...message, providerOptions } : message,
  );
}

/** A provider of specification v4 wants the data tagged, and drops a file in v3's form without a word. */
function toFilePart({ name, type, base64 = '' }: ModelFile, version: string): LanguageModelV3FilePart {
  const data = version === 'v3' ? base64 : ({ type: 'data', data: base64 } as unknown as string);
  return { type: 'file', filename: name, mediaType: type, data };
}

/** A reply, and the results of all its calls in the one message that follows it. */
function toRound(
  entry: AssistantEntry,
  ownParts: MessagePart[] | undefined,
  writer: CallWriter,
): LanguageModelV3Prompt {
  // Reasoning that led to nothing is refused.
  if (!filled(entry.text) && entry.calls.length === 0) return [];
  const calls = entry.calls.map((call) => writer.write(call, ownParts ? OWN_ID : PORTABLE_ID));
  const parts = ownParts ?? calls.map((_, position): MessagePart => ({ type: 'call', position }));
  const lastText = parts.findLast(({ type }) => type === 'text');
  const content: Content = [];
  let rest = entry.text;
  const addText = (length: number, options: object = {}) => {
    const text = filled(rest.slice(0, length));
    rest = rest.slice(length);
    if (text) content.push({ type: 'text', text, ...options });
  };
  if (!ownParts) addText(rest.length);
  for (const part of parts) {
    const options = part.metadata && { providerOptions: part.metadata as SharedV3ProviderOptions };
    const call = part.type === 'call' && calls[part.position];
    // The stored text may have been shortened or added to, so the last piece takes whatever is left.
    if (part.type === 'text') addText(part === lastText ? rest.length : part.length, options);
    else if (call)
      content.push({ type: 'tool-call', toolCallId: call.id, toolName: call.name, input: call.arguments, ...options });
    else if (part.type !== 'call') content.push({ ...toOwnContent(part), ...options });
  }
  addText(rest.length);
  const results = calls.map(({ id, name, result }) => ({
    type: 'tool-result' as const,
    toolCallId: id,
    toolName: name,
    output: { type: 'text' as const, value: result },
  }));
  const reply: LanguageModelV3Message = { role: 'assistant', content };
  return results.length > 0 ? [reply, { role: 'tool', content: results }] : [reply];
}

function toOwnContent(part: Exclude<MessagePart, { type: 'text' | 'call' }>): Content[number] {
  switch (part.type) {
    case 'reasoning':
      return { type: 'reasoning', text: part.text };
    case 'provider-call':
      return {
        type: 'tool-call',
        toolCallId: part.id,
        toolName: part.name,
        input: part.arguments,
        providerExecuted: true,
      };
    case 'provider-result': {
      const output = { type: part.isError ? ('error-json' as const) : ('json' as const), value: part.result };
      return { type: 'tool-result', toolCallId: part.id, toolName: part.name, output };
    }
    case 'custom':
      // Only a model of specification v4 writes one, and only that model is sent it.
      return { type: 'custom', kind: part.kind } as unknown as Content[number];
  }
}
