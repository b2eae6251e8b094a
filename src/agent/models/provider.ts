/** The one way to call a model: a transcript and tools go in, a reply streams out, and every failure is a `ModelError`. */

import { costOf } from './catalog.ts';
import { type Endpoint, endpointOf, type ServerEndpoint } from './endpoint.ts';
import { withFiles } from './files.ts';
import type { Model } from './model.ts';
import { quirksOf, remember } from './quirks.ts';
import { toolLimitProblem } from './tool-limit.ts';
import { ModelError, type ModelReply, type ModelRequest, type ProviderReply } from './types.ts';

/** The fields of `body` that mean the same in Responses as in Chat Completions. */
const SHARED_FIELDS = /^(user|metadata|service_tier|parallel_tool_calls|safety_identifier|prompt_cache_\w+)$/;

/** Makes one attempt at a streamed reply. It throws a `ModelError`, or the signal's reason. */
export async function streamReply(endpoint: Endpoint, request: ModelRequest): Promise<ModelReply> {
  const problem = toolLimitProblem(endpoint, request.tools.length);
  if (problem) throw new ModelError(problem, { isLasting: true, isUnavailable: true });
  const reply = await withFiles(endpoint, request, (each) =>
    endpoint.api === 'ai-sdk' || endpoint.isApiFixed ? callAdapter(endpoint, each) : callEitherApi(endpoint, each),
  );
  const costUsd = costOf(endpoint, reply.usage, reply.cacheWriteTokens);
  return { ...reply, model: endpoint.model, usage: costUsd === undefined ? reply.usage : { ...reply.usage, costUsd } };
}

/** Loads the code that this model needs, so that its first reply does not wait for that. */
export async function preload(model: Model): Promise<void> {
  const endpoint = endpointOf(model);
  if (endpoint.api === 'chat') await import('./chat-completions/adapter.ts');
  else await (await import('./ai-sdk/adapter.ts')).preload(endpoint);
}

async function callAdapter(endpoint: Endpoint, request: ModelRequest): Promise<ProviderReply> {
  return endpoint.api === 'chat'
    ? (await import('./chat-completions/adapter.ts')).streamReply(endpoint, request)
    : (await import('./ai-sdk/adapter.ts')).streamReply(endpoint, request);
}

/** Some of OpenAI's models take tools only through Responses, and a few are only on Chat Completions. */
async function callEitherApi(endpoint: ServerEndpoint, request: ModelRequest): Promise<ProviderReply> {
  const first = quirksOf(endpoint).api ?? endpoint.api;
  try {
    return await callAdapter(through(first, endpoint), request);
  } catch (error) {
    const api = error instanceof ModelError ? error.betterApi : undefined;
    if (!(error instanceof ModelError) || !api || api === first) throw error;
    request.onReset();
    const reply = await callAdapter(through(api, endpoint), request).catch((second) => {
      if (!(second instanceof ModelError && second.isLasting && !second.overflow)) throw second;
      throw new ModelError(`${error.message} Its other API failed too. ${second.message}`, second);
    });
    remember(endpoint, { api });
    return reply;
  }
}

function through(api: ServerEndpoint['api'], endpoint: ServerEndpoint): ServerEndpoint {
  if (api === endpoint.api) return endpoint;
  const body = Object.entries(endpoint.body ?? {}).filter(([name]) => SHARED_FIELDS.test(name));
  return { ...endpoint, api, body: Object.fromEntries(body) };
}
