/** The names by which Temporal's work is told apart from another deployment's. */

export const DEFAULT_PREFIX = 'evercrew';

export interface Deployment {
  /** Made with the store, and part of every workflow's id. */
  id: string;
  /** The task queue of every workflow, and of the activities that need no agent. */
  prefix: string;
}

const STORE_IN_WORKFLOW_ID = /:([0-9a-f]{8})-(?:[0-9a-f]{8}|scheduled-\d{4}-[\d:TZ-]+)$/;

/** Carries one agent's model and skill calls, to the processes that define it or to the one that owns a throwaway. */
export function agentQueue(prefix: string, agent: string, process?: string | null): string {
  return process ? `${prefix}:${agent}/${process}` : `${prefix}:${agent}`;
}

/** The nonce keeps a reused id apart from its earlier workflow. To a schedule's, Temporal adds the time. */
export function workflowIdOf({ id }: Deployment, kind: string, label: string, nonce: string): string {
  return `${kind}:${label}:${id}-${nonce}`;
}

/** The id of the store that started a workflow, unless it was started by hand. */
export function storeOf(workflowId: string): string | undefined {
  return STORE_IN_WORKFLOW_ID.exec(workflowId)?.[1];
}

export function scheduleIdOf({ prefix }: Deployment, pipeline: string): string {
  return prefix === DEFAULT_PREFIX ? `pipeline:${pipeline}` : `${prefix}/pipeline:${pipeline}`;
}
