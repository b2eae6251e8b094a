/** Access to OpenTelemetry, whose API is not even loaded until the user has registered an SDK. */
import { createRequire } from 'node:module';
import type * as OpenTelemetry from '@opentelemetry/api';
import { VERSION } from '../../common/version.ts';

/** Where every copy of the API, from 1.0 on, keeps what has been registered. */
const REGISTRY = Symbol.for('opentelemetry.js.api.1');
const TRACE = /^00-([0-9a-f]{32})-([0-9a-f]{16})-([0-9a-f]{2})(?: (.+))?$/;

export type Api = typeof OpenTelemetry;
/** A span's context as the store keeps it: its `traceparent`, then any `tracestate` after a space. */
export type Trace = string | null;

let loaded: Api | undefined;

/** The API, if there is an SDK to receive spans. */
export function tracing(): Api | undefined {
  if (!(globalThis as { [REGISTRY]?: { trace?: unknown } })[REGISTRY]?.trace) return undefined;
  loaded ??= createRequire(import.meta.url)('@opentelemetry/api') as Api;
  return loaded;
}

export function startSpan(api: Api, name: string, options: OpenTelemetry.SpanOptions, parent: OpenTelemetry.Context) {
  return api.trace.getTracer('evercrew', VERSION).startSpan(name, options, parent);
}

export function endSpan(span: OpenTelemetry.Span, errorType?: string): void {
  const api = tracing();
  if (api && errorType) span.setAttribute('error.type', errorType).setStatus({ code: api.SpanStatusCode.ERROR });
  span.end();
}

export function traceOf(span: OpenTelemetry.Span | undefined): Trace {
  const context = span?.spanContext();
  if (!context || !tracing()?.isSpanContextValid(context)) return null;
  const parent = `00-${context.traceId}-${context.spanId}-${context.traceFlags.toString(16).padStart(2, '0')}`;
  const state = context.traceState?.serialize();
  return state ? `${parent} ${state}` : parent;
}

export function activeTrace(): Trace {
  return traceOf(tracing()?.trace.getActiveSpan());
}

export function spanContextOf(api: Api, trace: Trace | undefined): OpenTelemetry.SpanContext | undefined {
  const [, traceId, spanId, flags, state] = TRACE.exec(trace ?? '') ?? [];
  if (!traceId || !spanId || !flags) return undefined;
  const traceState = state ? api.createTraceState(state) : undefined;
  return { traceId, spanId, traceFlags: Number.parseInt(flags, 16), traceState, isRemote: true };
}

/** Under the names that OpenTelemetry gives them in logs. */
export function traceFields(trace: Trace): { trace_id?: string; span_id?: string } {
  const [, traceId, spanId] = TRACE.exec(trace ?? '') ?? [];
  return { trace_id: traceId, span_id: spanId };
}

export function contextOf(api: Api, trace: Trace | undefined): OpenTelemetry.Context {
  const parent = spanContextOf(api, trace);
  return parent ? api.trace.setSpanContext(api.ROOT_CONTEXT, parent) : api.ROOT_CONTEXT;
}

/** A command ends with `process.exit()`, which would lose the spans that the SDK is still collecting into a batch. */
export async function flushSpans(): Promise<void> {
  const proxy = tracing()?.trace.getTracerProvider() as
    | { getDelegate?(): { forceFlush?(): Promise<void> } }
    | undefined;
  await proxy?.getDelegate?.().forceFlush?.();
}

/** For what outlives the call that happens to start it, and so must not join that call's trace. */
export function untraced<T>(start: () => T): T {
  const api = tracing();
  return api ? api.context.with(api.ROOT_CONTEXT, start) : start();
}
