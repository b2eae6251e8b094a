import { Context } from '@temporalio/activity';
import type { AgentDefinition } from '../src/agent/definition.ts';
import { type Endpoint, endpointOf } from '../src/agent/models/endpoint.ts';
import type { Fallbacks } from '../src/agent/models/fallbacks.ts';
import type { Model } from '../src/agent/models/model.ts';
import type { Skill } from '../src/agent/skills/skill.ts';
import type { Semaphore } from '../src/common/semaphore.ts';
import type { Caps } from '../src/core/turns/budget.ts';
import { threadOfWorkflow } from '../src/store/rows.ts';
import type { Db, Store } from '../src/store/store.ts';
import type { Thread } from '../src/store/tables.ts';

/** What an agent's activities work with. */
export interface AgentScope {
  /** The id of this process. */
  host: string;
  store: Store;
  agent: AgentDefinition;
  /** The first, and then its fallbacks. */
  models: Model[];
  fallbacks: Fallbacks;
  peerSkill?: Skill;
  /** A model call needs a place in each of these. */
  semaphores: Semaphore[];
  /** Called when a skill's result was the last of its round, and the next model call may start here. */
  onRoundOver?(thread: Thread): void;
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
