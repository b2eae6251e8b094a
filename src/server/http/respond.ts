import type { ServerResponse } from 'node:http';
import { jsonPieces } from '../../common/json-pieces.ts';
import type { SharedFeedEvent } from '../../core/threads/feed.ts';
import type { SharedEvent } from '../../core/threads/follow.ts';
import type { ErrorCode, EvercrewError } from '../../protocol/errors.ts';
import { UserLimitError } from '../../protocol/errors.ts';
import { StreamWriter } from './stream-writer.ts';

export type SentEvent = SharedEvent | SharedFeedEvent;

export const STATUS: Record<ErrorCode, number> = {
  BAD_REQUEST: 400,
  UNAUTHORIZED: 401,
  FORBIDDEN: 403,
  NOT_FOUND: 404,
  CONFLICT: 409,
  TOO_LARGE: 413,
  TOO_MANY: 429,
  AGENT_NOT_FOUND: 404,
  MAILBOX_FULL: 429,
  LOOP_DETECTED: 409,
  BAD_SIGNATURE: 401,
  INTERNAL: 500,
  SETUP: 503,
  UNAVAILABLE: 503,
};

const COMMON_HEADERS = { 'cache-control': 'no-store', 'x-content-type-options': 'nosniff' };

export function sendJson(response: ServerResponse, status: number, body: unknown): void {
  response.end(beginJson(response, status, body));
}

/** For a body that may be more than a connection holds. A reader that stalls would otherwise keep it in memory for good. */
export function sendLongJson(
  response: ServerResponse,
  status: number,
  body: unknown,
  stalledMs: number,
): Promise<void> {
  return new StreamWriter(response, stalledMs).endWith(beginJson(response, status, body) ?? Buffer.alloc(0));
}

function beginJson(response: ServerResponse, status: number, body: unknown): Buffer | undefined {
  const bytes = body === undefined ? undefined : Buffer.from(`${JSON.stringify(body)}\n`);
  const content = bytes && { 'content-type': 'application/json; charset=utf-8', 'content-length': bytes.length };
  response.writeHead(status, { ...COMMON_HEADERS, ...content });
  return bytes;
}

export function sendText(response: ServerResponse, type: string, text: string): void {
  response
    .writeHead(200, { ...COMMON_HEADERS, 'content-type': type, 'content-length': Buffer.byteLength(text) })
    .end(text);
}

export function sendError(response: ServerResponse, error: EvercrewError): void {
  const { code, message } = error;
  // It is too late for an error status. End the event stream, and its reader will reconnect and resume.
  if (response.headersSent) return void response.end();
  const reached = error instanceof UserLimitError ? error : undefined;
  sendRefusal(response, STATUS[code], { error: { code, message, limit: reached?.limit } }, reached?.retryAfterMs);
}

export function sendRefusal(response: ServerResponse, status: number, body: object, retryAfterMs = 0): void {
  if (status === 401) response.setHeader('www-authenticate', 'Bearer');
  if (status === 429 || status === 503) response.setHeader('retry-after', Math.max(1, Math.ceil(retryAfterMs / 1000)));
  sendJson(response, status, body);
}

export async function sendEvents(
  response: ServerResponse,
  events: AsyncIterable<SentEvent>,
  stalledMs: number,
  signal: AbortSignal,
) {
  const writer = new StreamWriter(response, stalledMs);
  writer.openEvents(': open\n\n');
  for await (const { id, name, data } of events) {
    // A reader that is far behind is sent batch after batch, with no wait at which the signal would be noticed.
    if (signal.aborted) break;
    const frame = [`event: ${name}\ndata: `, jsonPieces(data), '\n\n'];
    await (id === undefined ? writer.writeLive(...frame) : writer.write(`id: ${id}\n`, ...frame));
  }
  writer.end();
}
