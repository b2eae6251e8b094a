/** The AI SDK's models for Responses and Messages, which evercrew brings along, and the options that it gives any model. */
import type { LanguageModelV3, LanguageModelV3CallOptions, SharedV3ProviderOptions } from '@ai-sdk/provider';
import { type JsonObject, present } from '../../../protocol/json.ts';
import { type Endpoint, isOpenAIHost, type ServerEndpoint } from '../endpoint.ts';
import { post } from '../send.ts';

/** `post` puts in the real server and key. The providers would otherwise read their own from the environment. */
const PLACEHOLDERS = { baseURL: 'http://model.invalid', apiKey: 'none' };
/** Responses refuses a lower limit. */
const MIN_OUTPUT_TOKENS = 16;

/** Changes to a request that a refusal has called for. */
export interface Remedies {
  dropsReasoning?: boolean;
  disablesThinking?: boolean;
  omitsEncryptedReasoning?: boolean;
}

/** A model of specification v4 is called as one of v3: they differ only in files, and in options that v4 adds. */
export async function languageModelOf(endpoint: Endpoint): Promise<LanguageModelV3> {
  if (endpoint.api === 'ai-sdk') return endpoint.languageModel as LanguageModelV3;
  const settings = { ...PLACEHOLDERS, fetch: fetchFor(endpoint) };
  if (endpoint.api === 'messages') return (await import('@ai-sdk/anthropic')).createAnthropic(settings)(endpoint.model);
  return (await import('@ai-sdk/openai')).createOpenAI(settings).responses(endpoint.model);
}

function fetchFor(endpoint: ServerEndpoint): typeof fetch {
  return (url, init = {}) => {
    const body =
      endpoint.body && JSON.stringify(present({ ...JSON.parse(String(init.body)), ...endpoint.body, stream: true }));
    return post(endpoint, new URL(String(url)).pathname, { ...init, body: body ?? init.body });
  };
}

export function isResponses({ provider }: LanguageModelV3): boolean {
  return /^(openai|azure)\.responses$/.test(provider);
}

/** Also true of Claude on Vertex, and of Bedrock's own Anthropic provider. */
export function isMessages({ provider }: LanguageModelV3): boolean {
  return /(^|\.)anthropic(\.|$)/.test(provider);
}

type CallSettings = Omit<LanguageModelV3CallOptions, 'prompt'> & { reasoning?: string };

export function callSettings(endpoint: Endpoint, model: LanguageModelV3, remedies: Remedies): CallSettings {
  const { outputTokens, temperature, topP, topK, seed, stopSequences, frequencyPenalty, presencePenalty } = endpoint;
  const providerOptions = { ...endpoint.providerOptions } as SharedV3ProviderOptions;
  if (isResponses(model)) {
    // Azure reads the options under its own name, if there are any.
    const name = model.provider.startsWith('azure') && providerOptions.azure ? 'azure' : 'openai';
    providerOptions[name] = { ...responsesDefaults(endpoint, remedies), ...providerOptions[name] };
  }
  if (isMessages(model)) {
    const off = remedies.disablesThinking && { thinking: { type: 'disabled' } };
    providerOptions.anthropic = { ...messagesDefaults(endpoint), ...providerOptions.anthropic, ...off };
  }
  return present({
    maxOutputTokens: outputTokens && isResponses(model) ? Math.max(outputTokens, MIN_OUTPUT_TOKENS) : outputTokens,
    ...{ temperature, topP, topK, seed, stopSequences, frequencyPenalty, presencePenalty, providerOptions },
    ...(endpoint.api === 'ai-sdk' && { headers: endpoint.headers, reasoning: endpoint.reasoningEffort }),
  });
}

/** The transcript is evercrew's, so the provider stores nothing and hands its reasoning over encrypted. */
function responsesDefaults(endpoint: Endpoint, { omitsEncryptedReasoning }: Remedies): JsonObject {
  if (endpoint.api === 'ai-sdk') return { store: false };
  const { reasoningEffort, baseURL, model } = endpoint;
  // The AI SDK knows by its name whether a model reasons, which tells nothing of a deployment's name or a local model's.
  const mayReason = !omitsEncryptedReasoning && !/^(ft:)?(chat)?gpt-[34]/.test(model);
  return present({
    store: false,
    reasoningEffort,
    forceReasoning: omitsEncryptedReasoning ? false : (mayReason && reasoningEffort !== undefined) || undefined,
    include: mayReason ? ['reasoning.encrypted_content'] : undefined,
    systemMessageMode: isOpenAIHost(baseURL) ? undefined : 'system',
  }) as JsonObject;
}

function messagesDefaults({ api, thinking, reasoningEffort }: Endpoint): JsonObject {
  if (api === 'ai-sdk') return {};
  // Without `display`, newer models keep the text of their reasoning to themselves.
  const on = { type: 'adaptive', display: 'summarized' };
  const chosen = typeof thinking === 'boolean' ? (thinking ? on : { type: 'disabled' }) : thinking;
  return present({
    thinking: chosen && { ...chosen, type: chosen.type ?? 'enabled' },
    effort: reasoningEffort,
  }) as JsonObject;
}
