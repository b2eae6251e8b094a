import { asText, isRecord, type JsonObject, present } from '../protocol/json.ts';
import { type Endpoint, OPENAI_URL } from './model.ts';
import type { Entry, ModelRequest } from './types.ts';

/** The body of a streamed Chat Completions request. */
export function requestBody(endpoint: Endpoint, { system, transcript, tools }: ModelRequest): JsonObject {
  // OpenAI's reasoning models refuse the old name, and some other servers ignore the new one.
  const outputLimit = endpoint.baseURL.startsWith(OPENAI_URL) ? 'max_completion_tokens' : 'max_tokens';
  return {
    model: endpoint.model,
    messages: [...(system ? [{ role: 'system', content: system }] : []), ...transcript.flatMap(toMessages)],
    ...(tools.length > 0 && { tools: tools.map((tool) => ({ type: 'function', function: { ...tool } })) }),
    stream_options: { include_usage: true },
    ...present({
      [outputLimit]: endpoint.outputTokens,
      temperature: endpoint.temperature,
      top_p: endpoint.topP,
      frequency_penalty: endpoint.frequencyPenalty,
      presence_penalty: endpoint.presencePenalty,
      stop: endpoint.stopSequences,
      reasoning_effort: endpoint.reasoningEffort,
    }),
    ...endpoint.body,
    stream: true,
  };
}

function toMessages(entry: Entry): JsonObject[] {
  if (entry.role !== 'assistant') return [{ role: entry.role, content: entry.text }];
  const { text, calls, extra } = entry;
  if (calls.length === 0) return text ? [{ ...extra, role: 'assistant', content: text }] : [];
  const toolCalls = calls.map((call) => ({
    ...call.extra,
    id: call.id,
    type: 'function',
    // Servers check the past too, so what a model once got wrong must not go back as it was.
    function: {
      name: call.name.replace(/[^\w-]/g, '_').slice(0, 64) || 'unnamed',
      arguments: JSON.stringify(isRecord(call.arguments) ? call.arguments : {}),
    },
  }));
  return [
    { ...extra, role: 'assistant', content: text || null, tool_calls: toolCalls },
    ...calls.map((call) => ({ role: 'tool', tool_call_id: call.id, content: asText(call.result) })),
  ];
}
