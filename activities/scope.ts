import { Context } from '@temporalio/activity';
import type { AgentDefinition } from '../src/agent/definition.ts';
import { type Endpoint, endpointOf } from '../src/agent/models/endpoint.ts';
import type { Fallbacks } from '../src/agent/models/fallbacks.ts';
import type { Model } from '../src/agent/models/model.ts';
import type { Skill } from '../src/agent/skills/skill.ts';
import type { CallLimit } from '../src/core/model-limits/call-limit.ts';
import type { Caps } from '../src/core/turns/budget.ts';
import type { PlannedCall, TurnPosition } from '../src/protocol/temporal.ts';
import { threadOfWorkflow } from '../src/store/rows.ts';
import type { Db, Store } from '../src/store/store.ts';
import type { Blame, Thread } from '../src/store/tables.ts';

/** What the process must know of a skill call in order to survive it. */
export interface WatchedCall {
  key: Blame['call'];
  skill: string;
  timeoutMs: number;
  /** What it fails with if it blocks the process past its timeout. */
  timeoutError: string;
  /** Only for a suspect: what it fails with if the process dies while its code runs. */
  crashError?: string;
}

/** Runs a user's code for a call. The signal aborts with any uncaught error that comes from that code. */
export type WatchCall = <T>(call: WatchedCall, work: (strayError: AbortSignal) => Promise<T>) => Promise<T>;

/** What an agent's activities work with. */
export interface AgentScope {
  /** The id of this process. */
  host: string;
  store: Store;
  agent: AgentDefinition;
  /** The first, and then its fallbacks. */
  models: Model[];
  fallbacks: Fallbacks;
  watch: WatchCall;
  peerSkill?: Skill;
  /** A model call needs a place in each of these. */
  callLimits: CallLimit[];
  /** Begin what the store says is next, ahead of the workflow, unless that is too far behind. */
  next: {
    model(workflowId: string, position: TurnPosition): void;
    skills(workflowId: string, position: TurnPosition, calls: PlannedCall[]): void;
  };
}

export function currentWorkflowId(): string {
  return Context.current().info.workflowExecution?.workflowId ?? '';
}

/** The chat or job whose workflow called this activity, unless it has been deleted. */
export function currentThread(db: Db): Promise<Thread | undefined> {
  return threadOfWorkflow(db, currentWorkflowId());
}

export function endpointsOf({ models }: AgentScope): Endpoint[] {
  return models.map((model) => endpointOf(model));
}

export function capsOf({ agent, store }: AgentScope): Caps {
  return { maxSteps: agent.maxSteps ?? store.limits.maxSteps, budget: agent.budget };
}
