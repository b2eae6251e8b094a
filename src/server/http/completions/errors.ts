import type { ServerResponse } from 'node:http';
import type { ErrorCode, EvercrewError } from '../../../protocol/errors.ts';
import { STATUS, sendRefusal } from '../respond.ts';

const TYPES: Record<number, string> = { 401: 'authentication_error', 403: 'permission_error', 429: 'rate_limit_error' };
/** The codes that OpenAI's clients know under another name. */
const CODES: Partial<Record<ErrorCode, string>> = { UNAUTHORIZED: 'invalid_api_key', TOO_MANY: 'rate_limit_exceeded' };

export function sendOpenAiError(response: ServerResponse, { code, message }: EvercrewError): void {
  // The header is set once the message is accepted. Before that, NOT_FOUND can only mean an unknown model (agent).
  const isModel = code === 'NOT_FOUND' && !response.hasHeader('evercrew-chat');
  sendFailure(response, STATUS[code], isModel ? 'model_not_found' : (CODES[code] ?? code.toLowerCase()), message);
}

/** Once a stream has begun, the error is its last frame, and no `[DONE]` follows. */
export function sendFailure(response: ServerResponse, status: number, code: string, message: string): void {
  const type = TYPES[status] ?? (status < 500 ? 'invalid_request_error' : 'server_error');
  const param = /^The body is not valid: "([\w.]+)"/.exec(message)?.[1] ?? null;
  const body = { error: { message, type, param, code } };
  if (response.headersSent) return void response.end(`data: ${JSON.stringify(body)}\n\n`);
  // OpenAI's clients would retry any 409 or 5xx, and so run skills again. Only a 429 or 503 from before the message was
  // accepted is safe to retry.
  const isRetryable = (status === 429 || status === 503) && !response.hasHeader('evercrew-chat');
  response.setHeader('x-should-retry', String(isRetryable));
  sendRefusal(response, status, body);
}
