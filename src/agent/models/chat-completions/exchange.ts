import type { JsonObject } from '../../../protocol/json.ts';
import { emptyStream } from '../ending.ts';
import type { ServerEndpoint } from '../endpoint.ts';
import { parseOrUndefined } from '../loose.ts';
import { Refusal } from '../refusal.ts';
import { post } from '../send.ts';
import { SilenceTimeout } from '../silence.ts';
import { ModelError, type ProviderReply } from '../types.ts';
import { lengthWithoutFiles } from '../wire-text.ts';
import { FrameReader } from './frames.ts';
import type { ReplyBuilder } from './reply.ts';

/** A response that is read to its end leaves a connection to use again. This is how long that is worth waiting for. */
const LINGER_MS = 250;

/** Sends one request and reads its reply, for as long as the server keeps it coming. */
export async function exchange(
  endpoint: ServerEndpoint,
  request: JsonObject,
  builder: ReplyBuilder,
  signal: AbortSignal,
): Promise<ProviderReply> {
  const body = JSON.stringify(request);
  const timeout = new SilenceTimeout(signal, endpoint.silenceMs);
  let linger: NodeJS.Timeout | undefined;
  let response: Response | undefined;
  const frames = new FrameReader((value) => builder.add(value));
  try {
    const headers = { accept: 'application/json' };
    response = await post(endpoint, '/chat/completions', { body, headers, signal: timeout.signal });
    timeout.refresh(false);
    if (!response.ok) {
      const text = await response.text().catch(() => '');
      throw new Refusal(parseOrUndefined(text) ?? text, response);
    }
    for await (const bytes of response.body ?? []) {
      const { parts } = builder.seen;
      frames.push(bytes);
      timeout.refresh(builder.seen.parts > parts);
      if (frames.isDone) linger ??= setTimeout(timeout.abort, LINGER_MS);
    }
    frames.end();
  } catch (error) {
    signal.throwIfAborted();
    if (!frames.isDone) {
      timeout.signal.throwIfAborted();
      const isDropped = response && !(error instanceof Refusal || error instanceof ModelError);
      throw isDropped && builder.seen.choices === 0 ? emptyStream() : error;
    }
  } finally {
    clearTimeout(linger);
    timeout.clear();
  }
  return builder.finish(() => lengthWithoutFiles(body));
}
