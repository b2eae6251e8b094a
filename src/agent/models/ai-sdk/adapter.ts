/** Calls a model through the AI SDK's `LanguageModel` interface: OpenAI's Responses, Claude, or any that a user brings. */
import type { LanguageModelV3, LanguageModelV3CallOptions } from '@ai-sdk/provider';
import { unlessAborted } from '../../../common/timing.ts';
import { type Endpoint, sourceOf } from '../endpoint.ts';
import { toModelError } from '../failures.ts';
import { quirksOf, remember } from '../quirks.ts';
import { Refusal } from '../refusal.ts';
import { SilenceTimeout } from '../silence.ts';
import { ModelError, type ModelRequest, type ProviderReply } from '../types.ts';
import { lengthWithoutFiles, parametersOf } from '../wire-text.ts';
import { fromStream, fromThrown } from './errors.ts';
import { callSettings, isMessages, isResponses, languageModelOf, type Remedies } from './language-model.ts';
import { toPrompt, withCacheMarks } from './prompt.ts';
import { bypassNote, type Route, withProxy } from './proxy-scope.ts';
import { ReplyBuilder } from './reply.ts';

const REMEDIES: [RegExp, Remedies][] = [
  [/encrypted content is not supported/i, { omitsEncryptedReasoning: true }],
  // Another model has begun this turn, and Claude wants thinking at its start or nowhere in it.
  [/expected .?thinking|must start with a thinking block/i, { disablesThinking: true, dropsReasoning: true }],
  // A signature holds for one key and one conversation. A summary, a new skill or a new behavior may void it.
  [
    /signature|encrypted[ _]content|bound to a different|thinking.{0,40}cannot be modified|(required|of type) .?reasoning|item with id/i,
    { dropsReasoning: true },
  ],
];

export async function preload(endpoint: Endpoint): Promise<void> {
  await languageModelOf(endpoint);
}

/** Makes one attempt at a streamed reply. A request that is refused for its reasoning is put another way at once. */
export async function streamReply(endpoint: Endpoint, request: ModelRequest): Promise<ProviderReply> {
  const model = await languageModelOf(endpoint);
  const source = sourceOf(endpoint);
  let remedies: Remedies = { omitsEncryptedReasoning: quirksOf(endpoint).refusesEncryptedReasoning };
  let options = callOptions(endpoint, model, request, remedies);
  for (;;) {
    const builder = new ReplyBuilder(request, endpoint);
    const route: Route = { url: endpoint.baseURL };
    const timeout = new SilenceTimeout(request.signal, endpoint.silenceMs);
    try {
      const read = () => readStream(model, options, builder, timeout);
      await (endpoint.api === 'ai-sdk' ? withProxy(route, read) : read());
      if (remedies.omitsEncryptedReasoning) remember(endpoint, { refusesEncryptedReasoning: true });
      const origin = { source, ...(remedies.dropsReasoning && { dropsEarlierReasoning: true as const }) };
      return builder.finish(() => lengthWithoutFiles(JSON.stringify([options.prompt, options.tools])), origin);
    } catch (thrown) {
      request.signal.throwIfAborted();
      const error = timeout.signal.aborted ? timeout.signal.reason : fromThrown(thrown);
      timeout.abort();
      const failure = toModelError(error, endpoint, route.url);
      if (!(error instanceof Refusal || error instanceof ModelError)) failure.message += bypassNote(route);
      if (!(error instanceof Refusal && error.status !== 401 && error.status !== 403) || !failure.isLasting)
        throw failure;
      const [, remedy] = REMEDIES.find(([wording]) => wording.test(error.message)) ?? [];
      remedies = { ...remedies, ...remedy };
      const refused = JSON.stringify(options);
      options = callOptions(endpoint, model, request, remedies);
      if (failure.overflow || builder.pieces > 0 || JSON.stringify(options) === refused) throw failure;
    } finally {
      timeout.clear();
    }
  }
}

function callOptions(
  endpoint: Endpoint,
  model: LanguageModelV3,
  request: ModelRequest,
  remedies: Remedies,
): LanguageModelV3CallOptions {
  const prompt = toPrompt(
    request,
    remedies.dropsReasoning ? undefined : sourceOf(endpoint),
    model.specificationVersion,
  );
  const tools = request.tools.map((tool) => ({
    type: 'function' as const,
    name: tool.name,
    description: tool.description,
    inputSchema: parametersOf(tool),
    // Responses is strict unless told otherwise, and then makes every optional parameter a required one.
    ...(isResponses(model) && { strict: false }),
  }));
  return {
    ...callSettings(endpoint, model, remedies),
    prompt: isMessages(model) && endpoint.cache !== false ? withCacheMarks(prompt) : prompt,
    ...(tools.length > 0 && { tools }),
    // They show that a server is alive while it has nothing else to send.
    includeRawChunks: true,
  };
}

/** It ends as soon as the signal aborts, even if the provider takes no notice of that. */
async function readStream(
  model: LanguageModelV3,
  options: LanguageModelV3CallOptions,
  builder: ReplyBuilder,
  timeout: SilenceTimeout,
): Promise<void> {
  const { signal } = timeout;
  const { stream } = await unlessAborted(Promise.resolve(model.doStream({ ...options, abortSignal: signal })), signal);
  const reader = stream.getReader();
  signal.addEventListener('abort', () => reader.cancel().catch(() => {}));
  for (let next = await reader.read(); !next.done; next = await reader.read()) {
    if (next.value.type === 'error') throw fromStream(next.value.error);
    const { pieces } = builder;
    builder.add(next.value);
    timeout.refresh(builder.pieces > pieces);
  }
  signal.throwIfAborted();
}
