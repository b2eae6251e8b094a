/// <reference types="node" preserve="true" />
import type { IncomingMessage } from 'node:http';
import { z } from 'zod';
import { within } from '../../common/timing.ts';
import type { Warn } from '../../common/warnings.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import { isRecord, type Json } from '../../protocol/json.ts';
import { Context, UserId } from '../../protocol/schemas/input.ts';
import { parse } from '../../protocol/schemas/parse.ts';

const AUTHENTICATE_MS = 30_000;

/** Who has sent a request. */
export type Identity<Context = unknown> = {
  /** When their sign-in ends, in epoch milliseconds. Their open event streams end then too. */
  expiresAt?: number;
} & (
  | { user: string /** Any JSON. It is stored, so it must hold no credential. */; context?: Context; operator?: false }
  | { operator: true /** Only for the record of who decided an approval. */; user?: string }
);

type Verdict = Identity | null | undefined | false;

/** Says who has sent a request, or returns nothing to refuse it. In an Express app, it gets Express's request. */
export type Authenticate = { method(request: IncomingMessage): Verdict | Promise<Verdict> }['method'];

const Returned = z.strictObject({
  user: UserId.optional(),
  operator: z.boolean().optional(),
  context: Context,
  expiresAt: z.number().optional(),
});

/** Calls the user's function, and refuses the request unless that names someone. */
export async function callAuthenticate(
  authenticate: Authenticate,
  request: IncomingMessage,
  warn: Warn,
): Promise<Identity<Json>> {
  const call = async () => ({ verdict: await authenticate(request) });
  const outcome = await within(AUTHENTICATE_MS, call()).catch((error) => {
    if (error instanceof EvercrewError) throw error;
    warn(`authenticate threw, so the request was refused. ${describeWithoutMessage(error)}`);
    return { verdict: undefined };
  });
  if (!outcome)
    throw new EvercrewError('UNAVAILABLE', `authenticate did not return within ${AUTHENTICATE_MS / 1000} s.`);
  const { verdict } = outcome;
  // `{ user: session?.id }` for someone who has no session names nobody.
  const isNobody = !verdict || (isRecord(verdict) && !verdict.user && !verdict.operator);
  if (isNobody) throw new EvercrewError('UNAUTHORIZED', 'The request is not signed in, or its credentials are wrong.');
  try {
    const { user, operator, context, expiresAt } = parse(Returned, verdict, 'What authenticate returned', 'INTERNAL');
    return operator ? { operator, user, expiresAt } : { user: user as string, context, expiresAt };
  } catch (error) {
    if (error instanceof EvercrewError) warn(error.message);
    throw error;
  }
}

/** The message may quote the credential that was being checked. */
function describeWithoutMessage(error: unknown): string {
  if (!(error instanceof Error)) return `It threw a value of the type ${typeof error}.`;
  const frames = error.stack?.replace(error.message, '').match(/^ {4}at .*/gm) ?? [];
  return [`It threw ${error.name}, whose message is left out.`, ...frames.slice(0, 5)].join('\n');
}
