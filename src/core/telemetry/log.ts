export const LOG_LEVELS = ['silent', 'error', 'warn', 'info', 'debug'] as const;

type Write = (fields: object, message: string) => void;
export type Log = Record<'error' | 'warn' | 'info' | 'debug', Write> & { isLevelEnabled(level: string): boolean };

/** JSON lines on standard error. Nothing that users wrote is logged, and no setting's value. */
export async function createLog(level: (typeof LOG_LEVELS)[number]): Promise<Log> {
  if (level === 'silent') return { error() {}, warn() {}, info() {}, debug() {}, isLevelEnabled: () => false };
  const { pino, destination } = await import('pino');
  return pino<never>(
    { level, base: undefined, formatters: { level: (label) => ({ level: label }) }, serializers: { err: describe } },
    destination({ fd: 2, sync: true }),
  );
}

/**
 * Logs only an error's type and stacks. Its other fields may hold users' text: a database error quotes the rejected
 * row.
 */
function describe(error: unknown): object {
  return error instanceof Error
    ? { type: error.name, stack: error.stack, cause: stackOf(error.cause) }
    : { type: typeof error };
}

function stackOf(cause: unknown): string | undefined {
  return cause instanceof Error ? cause.stack : undefined;
}
