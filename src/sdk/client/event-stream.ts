import { createParser, type EventSourceMessage } from 'eventsource-parser';
import { hasCode, UnreachableError } from './errors.ts';
import type { Exchange } from './exchange.ts';
import type { FollowOptions } from './options.ts';
import { backOff, retryWhileUnavailable } from './retry.ts';

/**
 * The events of an open stream, which resumes after its last event whenever it breaks. It ends when the signal aborts,
 * or when what it follows has been deleted.
 */
export async function* resuming<Event extends { id?: number }>(
  first: Exchange,
  connect: (after?: number) => Promise<Exchange>,
  options: FollowOptions,
): AsyncGenerator<Event> {
  const { signal, onConnectionChange } = options;
  let { after } = options;
  let isLost = false;
  const reconnect = () =>
    connect(after).catch((error) => {
      if (!isLost && hasCode(error, 'UNAVAILABLE')) onConnectionChange?.(false);
      isLost = true;
      throw error;
    });

  try {
    for (let stream = first, emptyStreams = 0; ; isLost = false) {
      for await (const event of readEvents<Event>(stream)) {
        signal?.throwIfAborted();
        after = event.id ?? after;
        emptyStreams = 0;
        yield event;
      }
      await backOff(emptyStreams++, signal);
      stream = await retryWhileUnavailable(reconnect, options);
      if (isLost) onConnectionChange?.(true);
    }
  } catch (error) {
    if (!signal?.aborted && !hasCode(error, 'NOT_FOUND')) throw error;
  }
}

/** Ends quietly where the connection breaks, dropping an event that is not whole. */
async function* readEvents<Event>(stream: Exchange): AsyncGenerator<Event> {
  const messages: EventSourceMessage[] = [];
  const parser = createParser({ onEvent: (message) => messages.push(message) });
  try {
    for await (const text of stream.texts()) {
      parser.feed(text);
      for (const { id, event, data } of messages.splice(0))
        yield { id: id ? Number(id) : undefined, name: event, data: JSON.parse(data) } as Event;
    }
  } catch (error) {
    if (!(error instanceof UnreachableError)) throw error;
  }
}
