import { EvercrewError, messageOf } from '../../protocol/errors.ts';
import { cut } from '../../protocol/text.ts';

/** A failure must always fit in a frame. */
const MAX_ERROR_CHARS = 10_000;

/** A failure in the swarm. `code` is the server's, the SDK's, or that of the agent that was asked. */
export class SwarmError extends Error {
  override readonly name = 'SwarmError';
  readonly code: string;

  constructor(code: string, message: string, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
  }
}

/** The content of a failure reply, for anything that was thrown. */
export function describeFailure(thrown: unknown): { error: string; code: string } {
  const code: unknown = Object(thrown).code;
  const hasCode = (typeof code === 'string' && code !== '') || typeof code === 'number';
  return { error: cut(messageOf(thrown), MAX_ERROR_CHARS), code: hasCode ? String(code) : 'AGENT_ERROR' };
}

/** Runs one of the project's input checks, whose refusal becomes a `SwarmError` with this code. */
export function checked<T>(code: string, check: () => T): T {
  try {
    return check();
  } catch (error) {
    throw error instanceof EvercrewError ? new SwarmError(code, error.message) : error;
  }
}
