/** Checking an output schema blocks the process, and comes before any of a user's limits is counted. So it has its own. */
import { assertOutputSchema } from '../../agent/output.ts';
import type { Caller } from '../../protocol/caller.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import type { JsonObject } from '../../protocol/json.ts';

const MINUTE_MS = 60_000;
const ALLOWED_MS_PER_MINUTE = 3000;

/** How long each user's schemas have taken this process in the current minute. */
const spentMs = new Map<string, number>();
let minuteEnds = 0;

export function admitOutputSchema({ operator, user }: Caller, schema: JsonObject | undefined): void {
  if (operator || !schema) {
    assertOutputSchema(schema);
    return;
  }
  const start = performance.now();
  if (start >= minuteEnds) {
    spentMs.clear();
    minuteEnds = start + MINUTE_MS;
  }
  const spent = spentMs.get(user) ?? 0;
  if (spent >= ALLOWED_MS_PER_MINUTE) {
    const limit = `${ALLOWED_MS_PER_MINUTE / 1000} s a minute`;
    throw new EvercrewError(
      'TOO_MANY',
      `The user's output schemas may take ${limit} to check. Send a simpler one later.`,
    );
  }
  try {
    assertOutputSchema(schema);
  } finally {
    spentMs.set(user, spent + performance.now() - start);
  }
}
