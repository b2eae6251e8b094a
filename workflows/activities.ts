import { type ActivityOptions, proxyActivities, scheduleActivity } from '@temporalio/workflow';
import {
  type AgentActivities,
  CALL_HEARTBEAT_TIMEOUT_MS,
  type Elsewhere,
  type RecordActivities,
} from '../src/protocol/temporal.ts';
import { summarize } from '../src/protocol/text.ts';

/** These touch only the store, so they are tried until the store is back. They may wait long for its lock. */
export const records = proxyActivities<RecordActivities>({
  startToCloseTimeout: '5m',
  heartbeatTimeout: '4s',
  cancellationType: 'TRY_CANCEL',
  retry: { initialInterval: '200ms', maximumInterval: '5s' },
});

type Result<Name extends keyof AgentActivities> = Awaited<ReturnType<AgentActivities[Name]>>;

/**
 * Sends an agent's calls to a process that defines it. Temporal hands an activity straight to the worker that scheduled
 * it only on the workflow's own queue, which saves a hop. So calls go there first, until a process declines one; from
 * then on they wait on the agent's queue.
 */
export class AgentRoute {
  readonly #queue: string;
  #isDirect = true;

  constructor(queue: string) {
    this.#queue = queue;
  }

  async call<Name extends keyof AgentActivities>(
    name: Name,
    summary: string,
    request: Parameters<AgentActivities[Name]>[0],
  ): Promise<Result<Name>> {
    const options = { ...CALL_OPTIONS, summary: summarize(summary) };
    if (this.#isDirect) {
      const result = await scheduleActivity<Result<Name> | Elsewhere>(name, [request, this.#queue], options);
      if (!('isElsewhere' in result)) return result;
      this.#isDirect = false;
    }
    return await scheduleActivity<Result<Name>>(name, [request], { ...options, taskQueue: this.#queue });
  }
}

/** Timeouts and retry counts belong to the agent, so the activities enforce them. The values here are backstops. */
const CALL_OPTIONS = {
  startToCloseTimeout: '30 days',
  heartbeatTimeout: CALL_HEARTBEAT_TIMEOUT_MS,
  cancellationType: 'TRY_CANCEL',
  retry: { initialInterval: '200ms', maximumInterval: '2s', maximumAttempts: 200 },
} satisfies ActivityOptions;
