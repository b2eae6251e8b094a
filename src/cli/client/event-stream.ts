import type { IncomingMessage } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { foreign, open, type Server } from '../../common/http/request.ts';
import { FIRST_PAUSE_MS, retryWhileUnavailable } from '../../common/retry.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import type { StreamEvent } from '../../protocol/events.ts';
import type { FollowOptions } from './client.ts';

/** Rejects if the stream cannot be opened. Once open, it resumes after its last event whenever it breaks. */
export async function followStream(locate: () => Server, path: string, followOptions: FollowOptions) {
  const { signal, onConnectionChange } = followOptions;
  let { after } = followOptions;

  async function connect(): Promise<IncomingMessage> {
    const server = locate();
    const response = await open(server, { method: 'GET', path: `${path}?after=${after}`, signal });
    if (response.headers['content-type']?.startsWith('text/event-stream')) return response;
    response.destroy();
    throw foreign(server, response);
  }

  async function* resuming(first: IncomingMessage): AsyncGenerator<StreamEvent> {
    for (let response = first; ; ) {
      for await (const event of readEvents(response)) {
        after = event.id ?? after;
        yield event;
      }
      let isLost = false;
      const reconnect = () =>
        connect().catch((error) => {
          if (!isLost && !signal.aborted && error.code === 'UNAVAILABLE') onConnectionChange?.(false);
          isLost = true;
          throw error;
        });
      try {
        await sleep(FIRST_PAUSE_MS, undefined, { signal });
        response = await retryWhileUnavailable(reconnect, followOptions);
        if (isLost) onConnectionChange?.(true);
      } catch (error) {
        if (signal.aborted || (error instanceof EvercrewError && error.code === 'NOT_FOUND')) return;
        throw error;
      }
    }
  }

  return resuming(await connect());
}

/** Ends quietly where the connection breaks, dropping an event that is not whole. */
async function* readEvents(response: IncomingMessage): AsyncGenerator<StreamEvent> {
  let fields = new Map<string, string>();
  let rest = '';
  try {
    for await (const chunk of response.setEncoding('utf8') as AsyncIterable<string>) {
      const lines = chunk.split('\n');
      lines[0] = rest + lines[0];
      rest = lines.pop() ?? '';
      for (const line of lines) {
        const [, field, value = ''] = /^(\w+): ?(.*)$/s.exec(line) ?? [];
        if (field) fields.set(field, value);
        if (line !== '') continue;
        const [id, name, data] = ['id', 'event', 'data'].map((key) => fields.get(key));
        fields = new Map();
        if (name && data) yield { id: id ? Number(id) : undefined, name, data: JSON.parse(data) } as StreamEvent;
      }
    }
  } catch (error) {
    if (error instanceof SyntaxError) throw error;
  }
}
