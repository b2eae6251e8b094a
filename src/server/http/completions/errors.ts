import type { ServerResponse } from 'node:http';
import type { ErrorCode, EvercrewError } from '../../../protocol/errors.ts';
import { UserLimitError } from '../../../protocol/errors.ts';
import { STATUS, sendRefusal } from '../respond.ts';

const TYPES: Record<number, string> = { 401: 'authentication_error', 403: 'permission_error', 429: 'rate_limit_error' };
/** The codes that OpenAI's clients know under another name. */
const CODES: Partial<Record<ErrorCode, string>> = { UNAUTHORIZED: 'invalid_api_key', TOO_MANY: 'rate_limit_exceeded' };

export function sendOpenAiError(response: ServerResponse, error: EvercrewError): void {
  const { code, message } = error;
  const isModel = code === 'NOT_FOUND' && message.startsWith('There is no agent');
  const reached = error instanceof UserLimitError ? error : undefined;
  sendFailure(
    response,
    STATUS[code],
    isModel ? 'model_not_found' : (CODES[code] ?? code.toLowerCase()),
    message,
    reached,
  );
}

/** Once a stream has begun, the error is its last frame, and no `[DONE]` follows. */
export function sendFailure(
  response: ServerResponse,
  status: number,
  code: string,
  message: string,
  reached?: UserLimitError,
): void {
  const type = TYPES[status] ?? (status < 500 ? 'invalid_request_error' : 'server_error');
  const param = /^The body is not valid: "([\w.]+)"/.exec(message)?.[1] ?? null;
  const body = { error: { message, type, param, code, limit: reached?.limit } };
  if (response.headersSent) return void response.end(`data: ${JSON.stringify(body)}\n\n`);
  // OpenAI's clients would retry any 409 or 5xx, and so run skills again. Only a 429 or 503 from before the message was
  // accepted is safe to retry.
  const isRetryable = (status === 429 || status === 503) && !response.hasHeader('evercrew-chat');
  // They would also wait in silence for as long as Retry-After says, which for a daily limit is hours.
  response.setHeader('x-should-retry', String(isRetryable && (reached?.retryAfterMs ?? 0) <= 60_000));
  sendRefusal(response, status, body, reached?.retryAfterMs);
}
