/** Why a request was refused. The gateway turns each code into an HTTP status. */
export type ErrorCode =
  | 'BAD_REQUEST'
  | 'UNAUTHORIZED'
  | 'FORBIDDEN'
  | 'NOT_FOUND'
  | 'CONFLICT'
  | 'TOO_LARGE'
  | 'TOO_MANY'
  | 'AGENT_NOT_FOUND'
  | 'MAILBOX_FULL'
  | 'LOOP_DETECTED'
  | 'BAD_SIGNATURE'
  | 'UNAVAILABLE'
  | 'INTERNAL'
  | 'SETUP';

/** A failure whose message is written for the user: it names the cause, and needs no stack trace. */
export class EvercrewError extends Error {
  override readonly name = 'EvercrewError';
  readonly code: ErrorCode;

  constructor(code: ErrorCode, message: string, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
  }
}

/** A user has reached one of an agent's `userLimits`, or their share of the backlog. */
export class UserLimitError extends EvercrewError {
  /** The limit's name, such as `tokensPerDay`. */
  readonly limit: string;
  readonly retryAfterMs: number;

  constructor(limit: string, retryAfterMs: number, message: string) {
    super('TOO_MANY', message);
    this.limit = limit;
    this.retryAfterMs = retryAfterMs;
  }
}

/** The message of anything that was thrown, even a value that refuses to become a string. */
export function messageOf(thrown: unknown): string {
  try {
    if (typeof thrown !== 'object' || thrown === null) return String(thrown);
    if ('message' in thrown && typeof thrown.message === 'string' && thrown.message) return thrown.message;
    return thrown instanceof Error ? thrown.name : JSON.stringify(thrown);
  } catch {
    return 'an error that cannot be printed';
  }
}

/** The innermost error in a chain of causes. */
export function rootCause(thrown: unknown): unknown {
  let error = thrown;
  for (let depth = 0; depth < 10 && error instanceof Error && error.cause; depth++) error = error.cause;
  return error;
}
