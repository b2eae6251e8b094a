import { type ErrorCode, EvercrewError, messageOf, rootCause } from '../../protocol/errors.ts';

interface Details {
  status?: number;
  limit?: string;
  retryAfterMs?: number;
  cause?: unknown;
}

/** A request has failed. */
export class ApiError extends EvercrewError {
  /** The HTTP status, if a reply came. */
  readonly status?: number;
  /** The name of the user's limit that was reached, such as `tokensPerDay`. */
  readonly limit?: string;
  readonly retryAfterMs?: number;

  constructor(code: ErrorCode, message: string, { status, limit, retryAfterMs, ...cause }: Details = {}) {
    super(code, message, cause);
    this.status = status;
    this.limit = limit;
    this.retryAfterMs = retryAfterMs;
  }
}

const REASONS: Record<string, string> = {
  ECONNREFUSED: 'nothing is listening there',
  ECONNRESET: 'it closed the connection',
  ENOTFOUND: 'there is no such host',
  EAI_AGAIN: 'its name cannot be looked up',
  EPROTO: 'it does not speak HTTPS',
};

/** No whole reply came, or it was not evercrew's. The request may have taken effect all the same. */
export class UnreachableError extends ApiError {
  constructor(url: string, cause: unknown, status?: number) {
    const root = rootCause(cause);
    const code = String(Object(root).code);
    const reason = REASONS[code] ?? (code.startsWith('HPE_') ? 'it does not speak HTTP' : messageOf(root));
    super('UNAVAILABLE', `Cannot reach evercrew at ${url || '/'}: ${reason}.`, { cause, status });
  }
}

export function hasCode(error: unknown, code: ErrorCode): boolean {
  return error instanceof EvercrewError && error.code === code;
}
