import { type JsonObject, present } from '../../../protocol/json.ts';
import { type Endpoint, sourceOf } from '../endpoint.ts';
import type { ModelRequest, Tool } from '../types.ts';
import { parametersOf } from '../wire-text.ts';
import type { Dialect } from './dialect.ts';
import { toMessages } from './messages.ts';

/** The body of a streamed Chat Completions request. */
export function requestBody(endpoint: Endpoint, request: ModelRequest, dialect: Dialect): JsonObject {
  const { system, transcript, tools } = request;
  const body = {
    model: endpoint.model,
    messages: toMessages([{ role: 'system', text: system }, ...transcript], dialect, sourceOf(endpoint)),
    tools: tools.map(toFunction),
    stream_options: dialect.asksForUsage ? { include_usage: true } : null,
    [endpoint.outputTokensField ?? dialect.outputTokensField]: endpoint.outputTokens,
    temperature: endpoint.temperature,
    top_p: endpoint.topP,
    frequency_penalty: endpoint.frequencyPenalty,
    presence_penalty: endpoint.presencePenalty,
    stop: endpoint.stopSequences,
    reasoning_effort: endpoint.reasoningEffort,
    ...endpoint.body,
    stream: true,
  };
  // An empty list of tools is refused, and so is a setting about tools where there are none.
  const noTools = !body.tools?.length && { tools: null, tool_choice: null, parallel_tool_calls: null };
  return present({ ...body, ...noTools }) as JsonObject;
}

function toFunction(tool: Tool): JsonObject {
  return {
    type: 'function',
    function: { name: tool.name, description: tool.description, parameters: parametersOf(tool) },
  };
}
