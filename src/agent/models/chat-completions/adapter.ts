import type { JsonObject } from '../../../protocol/json.ts';
import { type ServerEndpoint, sourceOf } from '../endpoint.ts';
import { toModelError } from '../failures.ts';
import { remember } from '../quirks.ts';
import { Refusal } from '../refusal.ts';
import type { ModelError, ModelRequest, ProviderReply } from '../types.ts';
import { type Dialect, dialectOf, remediesFor } from './dialect.ts';
import { exchange } from './exchange.ts';
import { fromExtra } from './own-fields.ts';
import { ReplyBuilder } from './reply.ts';
import { requestBody } from './request.ts';

/** The statuses with which servers object to the form of a request. */
const OBJECTIONS = [400, 422, 500];

/**
 * Makes one attempt at a streamed reply. A request that is refused for its form is put another way at once, but never
 * the same way twice. It throws a `ModelError`, or the signal's reason.
 */
export async function streamReply(endpoint: ServerEndpoint, request: ModelRequest): Promise<ProviderReply> {
  const source = sourceOf(endpoint);
  const usual = dialectOf(endpoint);
  const refused = new Set<string>();
  const isUntried = (dialect: Dialect) => !refused.has(JSON.stringify(requestBody(endpoint, request, dialect)));
  let dialect = usual;
  let beforeGuess: ModelError | undefined;
  for (;;) {
    const body: JsonObject = requestBody(endpoint, request, dialect);
    const builder = new ReplyBuilder(request, endpoint);
    try {
      const reply = await exchange(endpoint, body, builder, request.signal);
      // One chat's bad signature says nothing of the next chat.
      if (dialect !== usual) remember(endpoint, { dialect: { ...dialect, dropsOwnFields: false } });
      return reply;
    } catch (error) {
      request.signal.throwIfAborted();
      const failure = toModelError(error, endpoint);
      const isObjection = error instanceof Refusal && OBJECTIONS.includes(error.status ?? 0);
      const hasKnownCause = failure.overflow || failure.betterApi || failure.retryAfterMs !== undefined;
      if (!isObjection || hasKnownCause || builder.seen.parts > 0) throw failure;

      refused.add(JSON.stringify(body));
      const remedies = remediesFor(error, dialect, ownFieldsIn(request, source));
      const named = remedies.map((change) => ({ ...dialect, ...change })).find(isUntried);
      // Servers that object to the content of a message that only calls tools seldom say so.
      const guess: Dialect = { ...dialect, noContent: usual.noContent === null ? '' : null };
      if (!named && !isUntried(guess)) throw moreTelling(beforeGuess, failure);
      beforeGuess = named ? undefined : failure;
      dialect = named ?? guess;
    }
  }
}

/** A wrong guess must not hide the first refusal, nor turn a passing failure into a lasting one. */
function moreTelling(first: ModelError | undefined, second: ModelError): ModelError {
  return !first || (first.isLasting && !second.isLasting) ? second : first;
}

function ownFieldsIn({ transcript }: ModelRequest, source: string): string[] {
  const holders = transcript.flatMap((entry) => (entry.role === 'assistant' ? [entry, ...entry.calls] : []));
  return [...new Set(holders.flatMap(({ extra }) => Object.keys(fromExtra(extra, source))))];
}
