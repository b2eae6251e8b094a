import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Counts } from './counts.ts';
import { contextOf, endSpan, startSpan, tracing } from './tracing.ts';

/** What proxies log for a caller that left before any reply. */
const CALLER_GONE = 499;
/** Stands for any path that is no route. */
export const UNMATCHED = 'other';
const UNTRACED = ['/healthz', '/metrics', '/openapi.json', UNMATCHED];

/** Counts a request under its route's pattern, and serves it inside a span if there is an SDK. */
export function observeRequest<T>(
  counts: Counts,
  route: string,
  request: IncomingMessage,
  response: ServerResponse,
  serve: () => T,
): T {
  const { method = '', headers } = request;
  const startedAt = performance.now();
  const status = () => (response.headersSent ? response.statusCode : CALLER_GONE);
  response.once('close', () => {
    const isStream = String(response.getHeader('content-type')).startsWith('text/event-stream');
    const seconds = isStream ? undefined : (performance.now() - startedAt) / 1000;
    counts.request(method, route, status(), seconds);
  });

  const api = tracing();
  // An active span is the request's own, made by the application's HTTP instrumentation.
  if (!api || api.trace.getActiveSpan()?.isRecording() || UNTRACED.includes(route)) return serve();
  const extracted = api.propagation.extract(api.context.active(), headers);
  // An SDK need not register a propagator.
  const parent = api.trace.getSpan(extracted) ? extracted : contextOf(api, String(headers.traceparent));
  const attributes = { 'http.request.method': method, 'http.route': route };
  const span = startSpan(api, `${method} ${route}`, { kind: api.SpanKind.SERVER, attributes }, parent);
  response.once('close', () => {
    endSpan(span.setAttribute('http.response.status_code', status()), status() >= 500 ? String(status()) : undefined);
  });
  return api.context.with(api.trace.setSpan(parent, span), serve);
}
