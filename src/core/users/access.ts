/** What a caller may see and start. Another user's thing is reported exactly as a missing one is. */

import type { Caller, Owner } from '../../protocol/caller.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import { isRecord } from '../../protocol/json.ts';
import type { Approver } from '../../protocol/resources.ts';
import { findThread, noSuchThread } from '../../store/rows.ts';
import type { Db } from '../../store/store.ts';
import type { Thread } from '../../store/tables.ts';

export function maySee(caller: Caller, owner: string | null | undefined): boolean {
  return caller.operator === true || caller.user === owner;
}

export async function findVisibleThread(db: Db, caller: Caller, kind: Thread['kind'], id: string) {
  const thread = await findThread(db, kind, id);
  return thread && maySee(caller, thread.user) ? thread : undefined;
}

export async function getVisibleThread(db: Db, caller: Caller, kind: Thread['kind'], id: string): Promise<Thread> {
  const thread = await findVisibleThread(db, caller, kind, id);
  if (!thread) throw noSuchThread(kind, id);
  return thread;
}

/** The user whom a query's `user` stands for. The operator may name anyone, or nobody. */
export function listedUser(caller: Caller, asked?: string): string | undefined {
  if (caller.operator) return asked;
  if (asked === undefined || asked === caller.user) return caller.user;
  throw new EvercrewError('FORBIDDEN', 'Only the operator may name another user.');
}

/** The operator says whom new work is for. A user's work is their own, with the context that they signed in with. */
export function ownerFor(caller: Caller, request: Owner): Owner {
  const { user, context } = caller.operator ? request : caller;
  return { user, context };
}

export function assertClaimsNoIdentity(caller: Caller, body: unknown): void {
  const claim = ['user', 'context'].find((field) => isRecord(body) && Object.hasOwn(body, field));
  if (claim && !caller.operator)
    throw new EvercrewError('FORBIDDEN', `Only the operator may send "${claim}". A user's comes from signing in.`);
}

export function assertOperator(caller: Caller): void {
  if (!caller.operator) throw new EvercrewError('FORBIDDEN', 'Only the operator may do this.');
}

/** For an approval that the caller may see. */
export function mayDecide(caller: Caller, approver: Approver): boolean {
  return caller.operator === true || approver === 'user';
}

/** For a hosted agent. Users never reach a remote one directly. */
export function mayReach(caller: Caller, agent: string): boolean {
  return caller.operator === true || (caller.agents?.includes(agent) ?? true);
}

/** A user may own work of an agent that is not offered to them, such as a peer's job, but may not give it new orders. */
export function assertMayInstruct(caller: Caller, { kind, id, agent, lead }: Thread): void {
  if (!mayReach(caller, lead ?? agent))
    throw new EvercrewError('FORBIDDEN', `The ${kind} "${id}" is with an agent that users cannot instruct here.`);
}
