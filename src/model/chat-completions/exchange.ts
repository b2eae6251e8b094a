import type { JsonObject } from '../../protocol/json.ts';
import type { Endpoint } from '../model.ts';
import { Refusal } from '../refusal.ts';
import { ModelError, type ModelReply } from '../types.ts';
import { post } from './client.ts';
import { FrameReader } from './frames.ts';
import { emptyStream, type ReplyBuilder } from './reply.ts';

const DEFAULT_SILENCE_MS = 300_000;
/** Keep-alives show that the server is there, not that it will ever answer: they buy this many silences. */
const KEEP_ALIVE_FACTOR = 4;
/** A response that is read to its end leaves a connection to use again. This is how long that is worth waiting for. */
const LINGER_MS = 250;

/** Sends one request and reads its reply, for as long as the server keeps it coming. */
export async function exchange(
  endpoint: Endpoint,
  body: JsonObject,
  builder: ReplyBuilder,
  signal: AbortSignal,
): Promise<ModelReply> {
  const { silenceMs = DEFAULT_SILENCE_MS } = endpoint;
  const connection = new AbortController();
  const close = () => connection.abort();
  const giveUpAfter = (ms: number, what: string) =>
    setTimeout(() => connection.abort(new ModelError(`The model server sent ${what} for ${ms / 1000} s.`)), ms);
  const silence = giveUpAfter(silenceMs, 'nothing');
  const idling = giveUpAfter(Math.min(silenceMs * KEEP_ALIVE_FACTOR, 2 ** 31 - 1), 'only keep-alives');
  let linger: NodeJS.Timeout | undefined;
  let response: Response | undefined;
  const frames = new FrameReader((value) => builder.add(value));
  signal.addEventListener('abort', close);
  try {
    signal.throwIfAborted();
    response = await post(endpoint, body, connection.signal);
    silence.refresh();
    for await (const bytes of response.body ?? []) {
      const { parts } = builder.seen;
      frames.push(bytes);
      silence.refresh();
      if (builder.seen.parts > parts) idling.refresh();
      if (frames.isDone) linger ??= setTimeout(close, LINGER_MS);
    }
    frames.end();
  } catch (error) {
    signal.throwIfAborted();
    if (!frames.isDone) {
      connection.signal.throwIfAborted();
      const isDropped = response && !(error instanceof Refusal || error instanceof ModelError);
      throw isDropped && builder.seen.choices === 0 ? emptyStream() : error;
    }
  } finally {
    for (const timer of [silence, idling, linger]) clearTimeout(timer);
    signal.removeEventListener('abort', close);
  }
  return builder.finish(() => JSON.stringify(body).length);
}
