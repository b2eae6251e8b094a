/** A skill call as the store has it, and the recording of its result. */

import { redact } from '../src/agent/models/secrets.ts';
import type { Skill } from '../src/agent/skills/skill.ts';
import { messageWithCause } from '../src/agent/skills/step-outcome.ts';
import { approvalOf } from '../src/core/approvals/approvals.ts';
import { isRunningElsewhere } from '../src/core/leases/leases.ts';
import { recordUsage } from '../src/core/turns/budget.ts';
import { CUT_OFF } from '../src/core/turns/call-endings.ts';
import { recordResult } from '../src/core/turns/calls.ts';
import { canStartNextModelCall } from '../src/core/turns/run-ahead.ts';
import { heldAs } from '../src/core/waits/parking.ts';
import type { Json } from '../src/protocol/json.ts';
import { MAX_SKILL_CRASHES, MAX_SKILL_RERUNS } from '../src/protocol/limits.ts';
import type { Held, SkillRequest } from '../src/protocol/temporal.ts';
import { cut } from '../src/protocol/text.ts';
import { type CallResult, contextOf, findCall, findTurn, threadByNumber, threadOfWorkflow } from '../src/store/rows.ts';
import type { Reading, Tx } from '../src/store/store.ts';
import type { Row, Thread } from '../src/store/tables.ts';
import { type AgentScope, endpointsOf, type WatchedCall } from './scope.ts';

const MAX_ERROR_CHARS = 10_000;
export const UNKNOWN = 'Its outcome is unknown: it may or may not have taken effect. Check before you call it again.';

export const CUT_OFF_TOO_OFTEN = `${CUT_OFF} ${MAX_SKILL_RERUNS + 1} times, and is not run again.`;

export interface Call {
  thread: Thread;
  row: Row<'calls'>;
  turn: Row<'turns'>;
  approval?: Pick<Row<'approvals'>, 'id' | 'status'>;
  held?: Held;
  isElsewhere: boolean;
  chatId?: string;
  /** As it is stored, before the agent's `contextSchema` has read it. */
  context?: Json;
}

export async function readCall(
  scope: AgentScope,
  reading: Reading,
  workflowId: string,
  request: SkillRequest,
): Promise<Call | undefined> {
  const { db } = reading;
  const thread = await threadOfWorkflow(db, workflowId);
  const row = thread && (await findCall(db, { ...request, thread: thread.n, position: request.index }));
  const turn = row && (await findTurn(db, row.turn));
  const approval = row && (await approvalOf(db, row));
  return (
    turn && {
      thread,
      row,
      turn,
      approval,
      held: await heldAs(reading, row, approval !== undefined),
      isElsewhere: await isRunningElsewhere(db, row, scope),
      chatId: thread.kind === 'chat' ? thread.id : (await threadByNumber(db, thread.chat))?.id,
      context: await contextOf(db, thread.n),
    }
  );
}

export function record(scope: AgentScope, call: Call, outcome: CallResult, startedAt?: number): Promise<CallResult> {
  return recordInTransaction({ ...scope, store: scope.store.scopedTo(call.thread) }, call, async (tx) => {
    if (startedAt !== undefined) await recordUsage(tx, call.row.turn, startedAt);
    return outcome;
  });
}

/** Makes and records a result in one transaction. If the call has one already, that is returned instead. */
export async function recordInTransaction(
  scope: AgentScope,
  { thread, row }: Call,
  make: (tx: Tx) => Promise<CallResult>,
) {
  const { result, isLast } = await scope.store.write(async (tx) => ({
    result: await recordResult(tx, thread, row, await make(tx)),
    isLast: await canStartNextModelCall(tx.db, thread, row),
  }));
  if (isLast) scope.next.model(thread.workflow_id, { turn: row.turn, step: row.step + 1 });
  return result;
}

export function watched({ thread, turn, step, position }: Row<'calls'>, skill: Skill, cutOffs: number): WatchedCall {
  const { name, timeoutMs } = skill;
  const isSuspect = cutOffs >= MAX_SKILL_CRASHES - 1;
  const crash = `The skill ${name} crashed its process, as by exiting or running out of memory, and is not run again.`;
  return {
    key: { thread, turn, step, position },
    skill: name,
    timeoutMs,
    timeoutError: `The skill ${name} blocked its process, and timed out after ${timeoutMs} ms. ${UNKNOWN}`,
    crashError: isSuspect ? `${crash} ${UNKNOWN}` : undefined,
  };
}

export function describe(scope: AgentScope, error: unknown): string {
  return cut(redact(messageWithCause(error), endpointsOf(scope)), MAX_ERROR_CHARS);
}
