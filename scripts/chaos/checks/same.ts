import { isDeepStrictEqual } from 'node:util';
import type { Ledger, Violation } from '../ledger.ts';

export function expectSame(
  ledger: Ledger,
  verdict: Violation['verdict'],
  what: string,
  found: unknown,
  expected: unknown,
) {
  if (!isDeepStrictEqual(found, expected)) ledger.violate(verdict, `Wrong: ${what}.`, { found, expected });
}

/** A list that is too short has lost something. One that is wrong in any other way has doubled or reordered it. */
export function expectList(ledger: Ledger, what: string, found: unknown[], expected: unknown[]): void {
  expectSame(ledger, found.length < expected.length ? 'lost' : 'shown', what, found, expected);
}
