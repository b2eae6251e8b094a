import { setTimeout as sleep } from 'node:timers/promises';
import { WorkflowNotFoundError } from '@temporalio/client';
import { openActivities } from '../../activities/index.ts';
import { coalesced } from '../common/timing.ts';
import { listLeases, recentWorkflows } from '../core/leases/leases.ts';
import { listMoving } from '../core/threads/unfinished.ts';
import { CALL_HEARTBEAT_TIMEOUT_MS } from '../protocol/temporal.ts';
import type { Reading, Store } from '../store/store.ts';
import { leaseIn, type Temporal } from './temporal.ts';

const STARTED = 2;
const CALLS = ['callModel', 'callSkill', 'summarize'];
/** A workflow is asked about once it has stood still for this long, and then ever more rarely. */
const STILL_MS = 1500;
const PAUSE_MS = 50;
const GIVE_UP_MS = 5000;
/** Each failure uses one of an activity's tries, and a process that thaws takes activities again. */
const MAX_FAILURES = 15;
const AT_ONCE = 20;
const FAILURE = {
  message: 'No live process is running this activity.',
  applicationFailureInfo: { type: 'Interrupted', nextRetryDelay: { nanos: 1e6 } },
};

interface Standstill {
  position: string | null;
  since: number;
  dueAt: number;
}

/**
 * Finds the calls that Temporal believes to be running and that are not, and fails their activities so that it offers
 * them again. Their process may have died or frozen, or the task or its result may have been lost on the way. Frequent
 * heartbeats would find these too, but would cost Temporal a write every second or two for each open call.
 */
export class LostActivities {
  readonly #store: Store;
  readonly #temporal: Temporal;
  readonly #process: string;
  #standstills = new Map<string, Standstill>();
  /** The live leases at the last look. It is unknown at the start. */
  #leases?: string[];
  /** The workflows that have yet to be asked about. */
  readonly #suspects = new Set<string>();

  /** It never rejects. What a look fails to do is left to the next. */
  readonly look = coalesced(() => this.#look().catch(() => {}));

  constructor(store: Store, temporal: Temporal, process: string) {
    this.#store = store;
    this.#temporal = temporal;
    this.#process = process;
  }

  async #look(): Promise<void> {
    const { leases, hasLoss, moving, recent } = await this.#store.read(async (reading) => {
      const leases = await liveLeases(reading);
      const hasLoss = this.#leases?.some((each) => !leases.includes(each)) ?? true;
      // A process may have died between recording a turn's end and telling Temporal.
      const recent = hasLoss ? await recentWorkflows(reading.db, reading.now - CALL_HEARTBEAT_TIMEOUT_MS) : [];
      return { leases, hasLoss, recent, moving: await listMoving(reading, this.#process) };
    });
    this.#leases = leases;

    const now = performance.now();
    for (const id of recent) this.#suspects.add(id);
    const before = this.#standstills;
    this.#standstills = new Map();
    for (const { workflow_id: id, position } of moving) {
      if (!hasLoss && openActivities.has(id)) continue;
      const last = before.get(id);
      const still =
        last && last.position === position && !hasLoss ? last : { position, since: now, dueAt: now + STILL_MS };
      if (hasLoss || now >= still.dueAt) this.#suspects.add(id);
      if (now >= still.dueAt) still.dueAt = now + (now - still.since);
      this.#standstills.set(id, still);
    }
    const workflows = [...this.#suspects];
    const reclaimSome = async () => {
      for (let id = workflows.shift(); id !== undefined; id = workflows.shift()) {
        await this.#reclaim(id);
        this.#suspects.delete(id);
      }
    };
    await Promise.allSettled(Array.from({ length: Math.min(AT_ONCE, workflows.length) }, reclaimSome));
  }

  /**
   * A process that is frozen, or whose machine has vanished, leaves polls open in Temporal, and each of them swallows one
   * retry. So this goes on until a live process has the call.
   */
  async #reclaim(workflowId: string): Promise<void> {
    const temporal = this.#temporal;
    const deadline = Date.now() + GIVE_UP_MS;
    for (
      let failures = 0;
      failures < MAX_FAILURES && Date.now() < deadline;
      await sleep(PAUSE_MS, undefined, { ref: false })
    ) {
      const wasOpen = openActivities.has(workflowId);
      const calls = await this.#pendingCalls(workflowId);
      // After the calls, since a process that has only just started may have taken them.
      const leases = calls.length > 0 ? await this.#store.read(liveLeases) : [];
      const lost = calls.filter(({ state, lastWorkerIdentity }) => {
        const lease = state === STARTED ? leaseIn(lastWorkerIdentity ?? '', this.#store.deployment.id) : undefined;
        if (lease !== this.#process) return lease !== undefined && !leases.includes(lease);
        return failures === 0 && !wasOpen && !openActivities.has(workflowId);
      });
      if (lost.length === 0 && (failures === 0 || calls.every(({ state }) => state === STARTED))) return;
      if (lost.length > 0) failures++;
      // If one has just reached a live process, failing it does no harm: its next try joins the same call.
      for (const { activityId } of lost) {
        const request = { namespace: temporal.namespace, workflowId, activityId, failure: FAILURE };
        await temporal
          .call(({ workflowService }) => workflowService.respondActivityTaskFailedById(request))
          .catch(() => {});
      }
    }
  }

  async #pendingCalls(workflowId: string) {
    const description = await this.#temporal
      .call(({ workflow }) => workflow.getHandle(workflowId).describe())
      .catch((error) => (error instanceof WorkflowNotFoundError ? undefined : Promise.reject(error)));
    return (
      description?.raw.pendingActivities?.filter(({ activityType }) => CALLS.includes(activityType?.name ?? '')) ?? []
    );
  }
}

async function liveLeases({ db }: Reading): Promise<string[]> {
  return (await listLeases(db)).filter((each) => !each.is_expired).map((each) => each.process);
}
