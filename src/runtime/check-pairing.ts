/** Finds out, at start, whether the store and Temporal's data belong together. */

import { hasLiveHosts } from '../core/agents/queries.ts';
import { isErased } from '../core/threads/threads.ts';
import { hasUnfinished } from '../core/threads/unfinished.ts';
import { storeOf } from '../protocol/deployment.ts';
import { EvercrewError } from '../protocol/errors.ts';
import { readDeployment, recordNamespace } from '../store/deployment.ts';
import { threadOfWorkflow } from '../store/rows.ts';
import type { Store } from '../store/store.ts';
import type { Temporal } from './temporal.ts';

const SAMPLE = 20;
/** A poll lasts a minute at most, so a worker that has not begun one for longer has gone. */
const POLL_MS = 70_000;

/** Throws where going on would do harm. Otherwise it returns what the operator should know. */
export async function checkPairing(store: Store, temporal: Temporal): Promise<string[]> {
  const { id } = store.deployment;
  const place = `namespace "${temporal.namespace}" at ${temporal.address}`;
  // A Temporal that cannot list is no reason not to start.
  const [running, others] = await Promise.all([
    runningWorkflows(temporal).catch(() => []),
    otherPollers(temporal, id).catch(() => []),
  ]);
  const foreign = await firstRunning(
    temporal,
    running.filter((each) => (storeOf(each) ?? id) !== id),
  );
  if (foreign) {
    throw new EvercrewError(
      'SETUP',
      `This store (${id}) does not belong with Temporal's ${place}, which has unfinished work of store ` +
        `${storeOf(foreign)}, such as ${foreign}. Use that store (EVERCREW_DATABASE_URL or EVERCREW_DATA), or ` +
        'another TEMPORAL_NAMESPACE, or give a new store an EVERCREW_PREFIX of its own. If that store is gone ' +
        "for good, terminate its workflows, or remove the embedded server's temporal folder.",
    );
  }
  const unknown = await firstRunning(temporal, await unknownTo(store, running));
  return [
    await pairWithNamespace(store, temporal.namespaceId, place),
    unknown &&
      `Temporal has unfinished work that this store does not know, such as ${unknown}. If the store was restored ` +
        'from a backup, stop, and start it with a new namespace: its work then goes on from what the store holds.',
    others[0] &&
      `A process with another store (${others[0]}) has been taking tasks from the queue "${temporal.queue}". ` +
        'If it is still running, both will be slow: give each store its own EVERCREW_PREFIX.',
  ].filter((notice) => typeof notice === 'string');
}

/** Notes which Temporal the store now runs with. */
function pairWithNamespace(store: Store, namespaceId: string, place: string): Promise<string | undefined> {
  return store.write(async (tx) => {
    const { db } = tx;
    const before = await readDeployment(db);
    if (before.prefix !== store.deployment.prefix) {
      throw new EvercrewError(
        'SETUP',
        `Another process has just given this store the prefix "${before.prefix}". Give all the same EVERCREW_PREFIX.`,
      );
    }
    if (before.namespace_id === namespaceId) return undefined;
    if (before.namespace_id !== null && (await hasLiveHosts(tx))) {
      throw new EvercrewError(
        'SETUP',
        `Other processes are running this store with another Temporal (${before.place}), and this one was about to ` +
          `use the ${place}. Give all of them the same TEMPORAL_ADDRESS and TEMPORAL_NAMESPACE.`,
      );
    }
    await recordNamespace(db, namespaceId, place);
    if (before.namespace_id === null || !(await hasUnfinished(db))) return undefined;
    return (
      `This store last ran with other Temporal data (${before.place}). Its unfinished jobs, requests and runs are ` +
      "started again from the store; a chat's running turn fails."
    );
  });
}

function runningWorkflows(temporal: Temporal): Promise<string[]> {
  const { namespace, queue } = temporal;
  const query = `TaskQueue = '${queue}' AND ExecutionStatus = 'Running'`;
  return temporal.call(async ({ workflowService }) => {
    const { executions } = await workflowService.listWorkflowExecutions({ namespace, query, pageSize: SAMPLE });
    return executions.map(({ execution }) => execution?.workflowId ?? '');
  });
}

/** Temporal's lists are eventually consistent, so each workflow is checked directly. */
async function firstRunning(temporal: Temporal, workflowIds: string[]): Promise<string | undefined> {
  for (const id of workflowIds) {
    const found = await temporal.call(({ workflow }) => workflow.getHandle(id).describe()).catch(() => undefined);
    if (found?.status.name === 'RUNNING' || found?.status.name === 'PAUSED') return id;
  }
  return undefined;
}

/** A schedule's run is left out, since the store learns of it only from its first activity. */
function unknownTo(store: Store, workflowIds: string[]): Promise<string[]> {
  return store.read(async ({ db }) => {
    const unknown: string[] = [];
    for (const id of workflowIds.filter((each) => storeOf(each) && !each.includes('-scheduled-'))) {
      if (!(await threadOfWorkflow(db, id)) && !(await isErased(db, id))) unknown.push(id);
    }
    return unknown;
  });
}

async function otherPollers(temporal: Temporal, store: string): Promise<string[]> {
  const { namespace, queue: name } = temporal;
  const { pollers } = await temporal.call(({ workflowService }) =>
    workflowService.describeTaskQueue({ namespace, taskQueue: { name }, taskQueueType: 1 }),
  );
  return pollers
    .filter(({ lastAccessTime }) => Number(lastAccessTime?.seconds) * 1000 > Date.now() - POLL_MS)
    .map(({ identity }) => identity ?? '')
    .filter((identity) => !identity.endsWith(`store:${store}`));
}
