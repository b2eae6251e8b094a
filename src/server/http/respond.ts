import { once } from 'node:events';
import type { ServerResponse } from 'node:http';
import type { ErrorCode, EvercrewError } from '../../protocol/errors.ts';
import type { StreamEvent } from '../../protocol/events.ts';
import type { FeedEvent } from '../../protocol/views.ts';

const KEEP_ALIVE_MS = 10_000;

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
  const text = body === undefined ? undefined : `${JSON.stringify(body)}\n`;
  const content = text && {
    'content-type': 'application/json; charset=utf-8',
    'content-length': Buffer.byteLength(text),
  };
  response.writeHead(status, { ...COMMON_HEADERS, ...content }).end(text);
}

export function sendText(response: ServerResponse, type: string, text: string): void {
  response
    .writeHead(200, { ...COMMON_HEADERS, 'content-type': type, 'content-length': Buffer.byteLength(text) })
    .end(text);
}

export function sendError(response: ServerResponse, { code, message }: EvercrewError): void {
  // It is too late for an error status. End the event stream, and its reader will reconnect and resume.
  if (response.headersSent) return void response.end();
  sendRefusal(response, STATUS[code], { error: { code, message } });
}

export function sendRefusal(response: ServerResponse, status: number, body: object): void {
  if (status === 401) response.setHeader('www-authenticate', 'Bearer');
  if (status === 429 || status === 503) response.setHeader('retry-after', '1');
  sendJson(response, status, body);
}

/** Begins server-sent events. Comments keep the connection alive until the response ends. */
export function openStream(response: ServerResponse, first: string): void {
  if (response.destroyed) return;
  // Set apart from writeHead() so that getHeader() sees it: that is how a stream is told from a slow reply.
  response.setHeader('content-type', 'text/event-stream; charset=utf-8');
  response.writeHead(200, {
    ...COMMON_HEADERS,
    // These keep compressing middleware and nginx from holding events back.
    'cache-control': 'no-store, no-transform',
    'x-accel-buffering': 'no',
  });
  response.write(first);
  const comments = setInterval(() => response.writableEnded || response.write(': alive\n\n'), KEEP_ALIVE_MS);
  response.once('close', () => clearInterval(comments));
}

/** Resolves once there is room for the next frame, so a slow reader costs no memory. */
export async function writeFrame(response: ServerResponse, frame: string, signal: AbortSignal): Promise<void> {
  if (!response.write(frame)) await once(response, 'drain', { signal });
}

export async function sendEvents(
  response: ServerResponse,
  events: AsyncIterable<StreamEvent | FeedEvent>,
  signal: AbortSignal,
) {
  openStream(response, ': open\n\n');
  for await (const { id, name, data } of events) {
    const frame = `${id === undefined ? '' : `id: ${id}\n`}event: ${name}\ndata: ${JSON.stringify(data)}\n\n`;
    await writeFrame(response, frame, signal);
  }
  response.end();
}
