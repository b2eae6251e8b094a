import { proxyNote } from '../../common/http/proxy.ts';
import { messageOf, rootCause } from '../../protocol/errors.ts';
import { cut } from '../../protocol/text.ts';
import type { Endpoint } from './endpoint.ts';
import { overflowIn } from './overflow.ts';
import { Refusal } from './refusal.ts';
import { redact } from './secrets.ts';
import { ModelError } from './types.ts';

/** Not "exceeded your quota": Gemini says that of a limit for each minute. */
const EXHAUSTED =
  /insufficient[ _](quota|balance|credits|funds)|exceeded_current_quota|credit balance is too low|reached your.{0,30} usage limits|billing[ _]hard[ _]limit/i;
const GONE =
  /model_not_found|model_decommissioned|(invalid|unknown) model|not a valid model|model identifier is invalid|model.{0,80}(does not exist|not found|decommissioned|been (retired|deprecated)|no longer (available|supported)|end of its life)/i;
/** Google refuses a key with a 400. */
const BAD_KEY = /api[ _]key[ _](not valid|invalid|expired)|(invalid|incorrect)[ _]api[ _]key/i;
/** These statuses are about the account or the model, whatever the request holds. */
const NO_ACCESS = [401, 402, 403, 404, 407, 410];

const NOT_ON_RESPONSES = /not supported (with|in|by|on) (the )?(responses api|\/?v1\/responses)/i;
const POINTS_TO_RESPONSES = /v1\/responses|responses (api|endpoint)/i;

/**
 * Says what went wrong in the server's own words, and whether another attempt could do better. The result has no
 * `cause`, since an SDK's error holds the whole prompt. `url` is for a server that the endpoint does not name.
 */
export function toModelError(error: unknown, endpoint: Endpoint, url = endpoint.baseURL): ModelError {
  const describe = (text: string) => cut(redact(text, [endpoint]), 800).toWellFormed();
  if (error instanceof ModelError) return new ModelError(describe(error.message), error);
  const server = url === undefined ? undefined : new URL(url);
  const route = server ? proxyNote(server) : '';
  if (!(error instanceof Refusal)) {
    const cause = rootCause(error);
    const reason = messageOf(cause instanceof AggregateError ? cause.errors[0] : cause);
    const place = server ? `at ${server.host}` : `of ${endpoint.provider}`;
    return new ModelError(describe(`The connection to the model server ${place} failed: ${reason}`) + route);
  }
  const { status = 500, response, detail, message } = error;
  const overflow = overflowIn(error);
  const isExhausted = EXHAUSTED.test(detail);
  const isPassing = (status === 408 || status === 409 || status === 429 || status >= 500) && !isExhausted;
  const what = response ? `answered ${status}` : 'broke off its reply';
  const mayBeProxy = [403, 407, 502, 503, 504].includes(response?.status ?? 0);
  return new ModelError(describe(`The model server ${what}: ${message}`) + (mayBeProxy ? route : ''), {
    isLasting: Boolean(overflow) || !isPassing,
    isUnavailable:
      !overflow &&
      (isPassing || isExhausted || NO_ACCESS.includes(status) || GONE.test(detail) || BAD_KEY.test(detail)),
    retryAfterMs: retryAfterMs(error),
    overflow,
    betterApi: isPassing || overflow ? undefined : betterApiIn(message),
  });
}

function betterApiIn(message: string): ModelError['betterApi'] {
  if (NOT_ON_RESPONSES.test(message)) return 'chat';
  return POINTS_TO_RESPONSES.test(message) ? 'responses' : undefined;
}

function retryAfterMs({ response, detail }: Refusal): number | undefined {
  const exact = Number(response?.headers.get('retry-after-ms') || Number.NaN);
  const header = response?.headers.get('retry-after') || 'none';
  const inBody = Number(/"retryDelay":"([\d.]+)s"/.exec(detail)?.[1]);
  const ms = [exact, Number(header) * 1000, Date.parse(header) - Date.now(), inBody * 1000].find(Number.isFinite);
  return ms === undefined ? undefined : Math.max(0, Math.ceil(ms));
}
