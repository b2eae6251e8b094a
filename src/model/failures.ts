import { messageOf, rootCause } from '../protocol/errors.ts';
import { cut } from '../protocol/text.ts';
import type { Endpoint } from './model.ts';
import { overflowIn } from './overflow.ts';
import { Refusal } from './refusal.ts';
import { redact } from './secrets.ts';
import { ModelError } from './types.ts';

/** Not "exceeded your quota": Gemini says that of a limit for each minute. */
const EXHAUSTED = /insufficient[ _](quota|balance|credits|funds)|exceeded_current_quota|credit balance is too low/i;

/** Says what went wrong in the server's own words, and whether another attempt could do better. */
export function toModelError(error: unknown, endpoint: Endpoint): ModelError {
  const describe = (text: string) => cut(redact(text, endpoint), 800).toWellFormed();
  if (error instanceof ModelError) return new ModelError(describe(error.message), error);
  if (!(error instanceof Refusal)) {
    const cause = rootCause(error);
    const reason = messageOf(cause instanceof AggregateError ? cause.errors[0] : cause);
    return new ModelError(
      describe(`The connection to the model server at ${new URL(endpoint.baseURL).host} failed: ${reason}`),
    );
  }
  const { status = 500, response, detail, message } = error;
  const overflow = overflowIn(error);
  const isPassing = (status === 408 || status === 409 || status === 429 || status >= 500) && !EXHAUSTED.test(detail);
  const what = response ? `answered ${status}` : 'broke off its reply';
  return new ModelError(describe(`The model server ${what}: ${message}`), {
    isLasting: Boolean(overflow) || !isPassing,
    retryAfterMs: retryAfterMs(error),
    overflow,
  });
}

function retryAfterMs({ response, detail }: Refusal): number | undefined {
  const exact = Number(response?.headers.get('retry-after-ms') || Number.NaN);
  const header = response?.headers.get('retry-after') || 'none';
  const inBody = Number(/"retryDelay":"([\d.]+)s"/.exec(detail)?.[1]);
  const ms = [exact, Number(header) * 1000, Date.parse(header) - Date.now(), inBody * 1000].find(Number.isFinite);
  return ms === undefined ? undefined : Math.max(0, Math.ceil(ms));
}
