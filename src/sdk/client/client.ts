import { EvercrewError } from '../../protocol/errors.ts';
import type { ClientOptions, StreamOptions } from './options.ts';
import { type ReplyPrompt, type ReplyUpdate, streamReply } from './reply.ts';
import { type Routes, routesOf } from './routes.ts';
import { Transport } from './transport.ts';

export interface Client extends Routes {
  /** Sends a message once the loop begins, and yields its reply as it grows. Leaving the loop does not stop the turn. */
  streamReply(chat: string, message: ReplyPrompt, options?: StreamOptions): AsyncIterable<ReplyUpdate>;
}

/** A client of the HTTP API. It holds nothing open between calls, so there is nothing to close. */
export function createClient(options: ClientOptions): Client {
  if (options?.url === undefined)
    throw new EvercrewError('SETUP', 'createClient needs a "url", such as http://127.0.0.1:7700.');
  const transport = new Transport(options);
  const routes = routesOf(transport);
  return {
    ...routes,
    streamReply: (chat, message, given = {}) => streamReply(routes, chat, message, transport.withPatience(given)),
  };
}
