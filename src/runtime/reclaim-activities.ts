import { setTimeout as sleep } from 'node:timers/promises';
import { type Lease, workflowsCalledBy } from '../core/leases/leases.ts';
import type { Store } from '../store/store.ts';
import { identityOf, type Temporal } from './temporal.ts';

const STARTED = 2;
const PAUSE_MS = 50;
/** After this long, heartbeat timeouts are left to do the rest. */
const GIVE_UP_MS = 10_000;
/** Each failure uses one of an activity's tries, and a process that thaws takes activities again. */
const MAX_FAILURES = 15;
const AT_ONCE = 50;
const FAILURE = {
  message: "The process's lease has expired.",
  applicationFailureInfo: { type: 'Interrupted', nextRetryDelay: { nanos: 1e6 } },
};

/**
 * Gets an expired process's calls to a live one. A process that is frozen, or whose machine has vanished, leaves polls
 * open in Temporal. Each of them swallows one retry for a whole heartbeat timeout, unless that retry is failed at once.
 */
export async function reclaimActivities(store: Store, temporal: Temporal, lease: Lease): Promise<void> {
  const { namespace } = temporal;
  const identity = identityOf(lease, store.deployment.id);
  const deadline = Date.now() + GIVE_UP_MS;

  async function reclaim(workflowId: string): Promise<void> {
    for (
      let failures = 0;
      failures < MAX_FAILURES && Date.now() < deadline;
      await sleep(PAUSE_MS, undefined, { ref: false })
    ) {
      const { raw } = await temporal.call(({ workflow }) => workflow.getHandle(workflowId).describe());
      const pending = raw.pendingActivities ?? [];
      const lost = pending.filter((each) => each.state === STARTED && each.lastWorkerIdentity === identity);
      if (lost.length === 0 && pending.every(({ state }) => state === STARTED)) return;
      if (lost.length > 0) failures++;
      // If one has just moved on to a live process, failing it does no harm: its next try joins the same call.
      for (const { activityId } of lost) {
        const request = { namespace, workflowId, activityId, failure: FAILURE };
        await temporal
          .call(({ workflowService }) => workflowService.respondActivityTaskFailedById(request))
          .catch(() => {});
      }
    }
  }

  const workflows = await store.read(({ db }) => workflowsCalledBy(db, lease.process));
  while (workflows.length > 0) await Promise.allSettled(workflows.splice(0, AT_ONCE).map(reclaim));
}
