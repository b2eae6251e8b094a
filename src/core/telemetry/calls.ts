/** Times each try at a model call or a skill, inside a span if there is an SDK. */

import type { Attributes, Span, SpanOptions } from '@opentelemetry/api';
import type { Endpoint } from '../../agent/models/endpoint.ts';
import type { ModelReply, ModelRequest } from '../../agent/models/types.ts';
import type { Place, Try } from '../../store/facts.ts';
import { attemptOf } from '../../store/rows.ts';
import type { Store } from '../../store/store.ts';
import type { Row } from '../../store/tables.ts';
import { classOf, typeOfFailure } from './error-types.ts';
import { type Api, contextOf, endSpan, startSpan, tracing } from './tracing.ts';
import { attributesOf } from './work-spans.ts';

export function observeModel(
  { facts }: Store,
  { thread, turn }: Place,
  streamReply: (endpoint: Endpoint, request: ModelRequest) => Promise<ModelReply>,
  endpoint: Endpoint,
  request: ModelRequest,
): Promise<ModelReply> {
  const { model } = endpoint;
  const startedAt = performance.now();
  let firstTokenSeconds: number | undefined;
  const timed = (listener: (piece: string) => void) => (piece: string) => {
    firstTokenSeconds ??= secondsSince(startedAt);
    listener(piece);
  };
  return observeTry({
    place: { thread, turn },
    signal: request.signal,
    span: (api) => [`chat ${model}`, { kind: api.SpanKind.CLIENT, attributes: requestAttributes(endpoint) }],
    async run(span) {
      const listeners = { onText: timed(request.onText), onThinking: timed(request.onThinking) };
      const reply = await streamReply(endpoint, { ...request, ...listeners });
      span?.setAttributes({
        'gen_ai.usage.input_tokens': reply.usage.inputTokens,
        'gen_ai.usage.output_tokens': reply.usage.outputTokens,
        'gen_ai.usage.cache_read.input_tokens': reply.usage.cachedInputTokens,
        'gen_ai.usage.reasoning.output_tokens': reply.usage.reasoningTokens,
        'evercrew.cost_usd': reply.usage.costUsd,
        'gen_ai.response.finish_reasons': [reply.isCut ? 'length' : reply.calls.length > 0 ? 'tool_calls' : 'stop'],
        'gen_ai.response.time_to_first_chunk': firstTokenSeconds,
      });
      return reply;
    },
    typeOf: typeOfFailure,
    onEnd: (tried) => facts.publishFact({ kind: 'model-try', model, firstTokenSeconds, ...tried }),
  });
}

export function observeSkill<T>(
  { facts }: Store,
  { thread, turn, row }: Place & { row: Row<'calls'> },
  { name: skill, retries = 0 }: { name: string; retries?: number },
  signal: AbortSignal,
  run: () => Promise<T>,
): Promise<T> {
  const attempt = attemptOf(row);
  const attributes = () => ({
    'gen_ai.operation.name': 'execute_tool',
    'gen_ai.tool.name': skill,
    'gen_ai.tool.type': 'function',
    'gen_ai.tool.call.id': row.call_id,
    'evercrew.attempt': attempt,
  });
  return observeTry({
    place: { thread, turn },
    signal,
    span: () => [`execute_tool ${skill}`, { attributes: attributes() }],
    run,
    typeOf: classOf,
    onEnd(tried, error) {
      const isRetried = row.throws < retries && tried.errorType !== 'SkillTimeout';
      facts.publishFact({ kind: 'skill-try', skill, attempt, isRetried, error, ...tried });
    },
  });
}

interface Observed<T> {
  place: Place;
  signal: AbortSignal;
  span(api: Api): [name: string, options: SpanOptions];
  run(span?: Span): Promise<T>;
  typeOf(error: unknown): string;
  onEnd(tried: Try, error?: unknown): void;
}

async function observeTry<T>({ place, signal, span: describe, run, typeOf, onEnd }: Observed<T>): Promise<T> {
  const startedAt = performance.now();
  const api = tracing();
  let span: Span | undefined;
  let ending: Pick<Try, 'outcome' | 'errorType'> = { outcome: 'ok' };
  let thrown: unknown;
  try {
    if (!api) return await run();
    const [name, options] = describe(api);
    const attributes = { ...options.attributes, ...attributesOf(place.thread, place.turn.id) };
    const parent = contextOf(api, place.turn.trace);
    span = startSpan(api, name, { ...options, attributes }, parent);
    return await api.context.with(api.trace.setSpan(parent, span), () => run(span));
  } catch (error) {
    thrown = error;
    ending = signal.aborted ? { outcome: 'aborted' } : { outcome: 'error', errorType: typeOf(error) };
    throw error;
  } finally {
    if (span) endSpan(span.setAttribute('evercrew.status', ending.outcome), ending.errorType);
    onEnd({ ...place, ...ending, seconds: secondsSince(startedAt) }, thrown);
  }
}

function requestAttributes(endpoint: Endpoint): Attributes {
  const url = endpoint.baseURL === undefined ? undefined : new URL(endpoint.baseURL);
  return {
    'gen_ai.operation.name': 'chat',
    'gen_ai.provider.name': endpoint.provider.split('.')[0],
    'gen_ai.request.model': endpoint.model,
    'gen_ai.request.stream': true,
    'gen_ai.request.max_tokens': endpoint.outputTokens,
    'gen_ai.request.temperature': endpoint.temperature,
    'gen_ai.request.top_p': endpoint.topP,
    'server.address': url?.hostname,
    'server.port': url && (Number(url.port) || (url.protocol === 'https:' ? 443 : 80)),
  };
}

function secondsSince(start: number): number {
  return (performance.now() - start) / 1000;
}
