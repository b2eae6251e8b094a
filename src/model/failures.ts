import { APIError } from 'openai';
import { messageOf, rootCause } from '../protocol/errors.ts';
import { isRecord } from '../protocol/json.ts';
import { cut } from '../protocol/text.ts';
import type { Endpoint } from './model.ts';
import { redact } from './secrets.ts';
import { ModelError } from './types.ts';

/** Says what went wrong in the server's own words, and whether another attempt could do better. */
export function toModelError(error: unknown, endpoint: Endpoint): ModelError {
  if (error instanceof ModelError) return error;
  const describe = (text: string) => cut(redact(text, endpoint), 800).toWellFormed();
  if (!(error instanceof APIError) || (error.status === undefined && !error.error)) {
    const cause = rootCause(error);
    const reason = messageOf(cause instanceof AggregateError ? cause.errors[0] : cause);
    return new ModelError(
      describe(`The connection to the model server at ${new URL(endpoint.baseURL).host} failed: ${reason}`),
    );
  }
  const { status, code, type, headers, message } = error;
  if (status === undefined) return new ModelError(describe(`The model server broke off its reply: ${message}`));

  const isExhausted = code === 'insufficient_quota' || type === 'insufficient_quota';
  const isPassing = status === 408 || status === 409 || status >= 500 || (status === 429 && !isExhausted);
  return new ModelError(describe(`The model server answered ${status}: ${message.replace(/^\d+ /, '')}`), {
    isLasting: !isPassing,
    retryAfterMs: retryAfterMs(headers),
  });
}

/** The client keeps only an `error` field of a refusal's body, and some servers use another. */
export function withErrorField(body: unknown): object | undefined {
  const first: unknown = Array.isArray(body) ? body[0] : body;
  if (!isRecord(first)) return undefined;
  const error = first.error ?? first.detail ?? first;
  return { error: typeof error === 'string' ? { message: error } : error };
}

function retryAfterMs(headers: Headers | undefined): number | undefined {
  const exact = Number(headers?.get('retry-after-ms') || Number.NaN);
  const header = headers?.get('retry-after') || 'none';
  const candidates = [exact, Number(header) * 1000, Date.parse(header) - Date.now()];
  const ms = candidates.find(Number.isFinite);
  return ms === undefined ? undefined : Math.max(0, Math.ceil(ms));
}
