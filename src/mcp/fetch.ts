import { request as httpRequest } from 'node:http';
import { request as httpsRequest } from 'node:https';
import type { Readable } from 'node:stream';

/**
 * As much of `fetch` as the SDK uses. Node's own would hold a script open for as long as the server's event stream,
 * and give up on a call that is silent for five minutes. `onEnd` is called when the reply is over, whole or not.
 */
export function looseFetch(url: string | URL, init: RequestInit, onEnd?: () => void): Promise<Response> {
  const send = new URL(url).protocol === 'https:' ? httpsRequest : httpRequest;
  const headers = { 'user-agent': 'evercrew', ...Object.fromEntries(new Headers(init.headers)) };
  return new Promise((resolve, reject) => {
    const request = send(url, { method: init.method, headers }, (reply) => {
      try {
        const status = reply.statusCode ?? 500;
        const fields = Object.entries(reply.headers).map(([name, value]): [string, string] => [name, String(value)]);
        const isEmpty = [204, 205, 304].includes(status);
        if (isEmpty) reply.resume();
        else if (onEnd) reply.once('close', onEnd);
        resolve(new Response(isEmpty ? null : bodyOf(reply), { status, headers: fields }));
      } catch (error) {
        reject(error);
        request.destroy();
      }
    });
    const abort = () => request.destroy(new Error('The request was aborted.'));
    if (init.signal?.aborted) abort();
    init.signal?.addEventListener('abort', abort);
    request.once('close', () => init.signal?.removeEventListener('abort', abort));
    request.on('socket', (socket) => socket.setKeepAlive(true, 30_000).unref());
    request.on('error', reject);
    request.end(init.body ?? undefined);
  });
}

function bodyOf(reply: Readable): ReadableStream<Uint8Array> {
  const chunks = reply[Symbol.asyncIterator]();
  return new ReadableStream({
    async pull(controller) {
      const { done, value } = await chunks.next();
      if (done) controller.close();
      else controller.enqueue(value);
    },
    cancel: () => void reply.destroy(),
  });
}
