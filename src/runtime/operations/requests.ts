import type { z } from 'zod';
import { resolveAgent } from '../../core/agents/queries.ts';
import { forgetHosted } from '../../core/hosts/hosts.ts';
import { findSwarmAgent, getSwarmAgent } from '../../core/swarm/agents.ts';
import { cancelRequest } from '../../core/swarm/cancel-requests.ts';
import { forget } from '../../core/swarm/members.ts';
import { describeRequest, listRequests, settledRequest } from '../../core/swarm/request-queries.ts';
import { openRequest } from '../../core/swarm/requests.ts';
import { generateId } from '../../core/threads/ids.ts';
import { assertOperator, listedUser, ownerFor } from '../../core/users/access.ts';
import type { Page, TaskInfo } from '../../protocol/resources.ts';
import { type NewTask, TASK_TIMEOUT_MS, type TaskFilter } from '../../protocol/schemas/input.ts';
import type { Store } from '../../store/store.ts';
import { type OperationRunner, scopeOfNew } from './runner.ts';

/** What HTTP callers and swarm clients can ask of any agent, hosted or remote. */
export class RequestOperations {
  readonly #runner: OperationRunner;
  readonly #store: Store;

  constructor(runner: OperationRunner, store: Store) {
    this.#runner = runner;
    this.#store = store;
  }

  async start(agent: string, task: z.output<typeof NewTask>): Promise<TaskInfo> {
    const { caller } = this.#runner;
    const { taskData, id = generateId('task'), timeoutMs = TASK_TIMEOUT_MS, context } = task;
    const known = await this.#store.read(async (reading) =>
      findSwarmAgent(reading, caller.operator ? agent : await resolveAgent(reading, caller, agent)),
    );
    if (known?.kind === 'hosted') await this.#runner.checkNewWork(known.id, task);
    // A repeat must be known as one even if its agent has been forgotten since.
    const name = known?.aliases[0] ?? agent;
    const { info } = await this.#runner.admit(
      async (tx) => {
        const thread = await openRequest(tx, {
          id,
          content: { agent: name, taskData, timeoutMs, context },
          terms: { timeoutMs },
          chain: [],
          owner: ownerFor(caller, task),
          sentBy: caller,
          callee: async () => ({ one: await getSwarmAgent(tx, name), taskData }),
        });
        return { thread, info: await describeRequest(tx, thread.n) };
      },
      scopeOfNew('request', id),
      task.user,
    );
    return info;
  }

  list(filter: z.output<typeof TaskFilter>): Promise<Page<TaskInfo>> {
    return this.#store.read(async (reading) => {
      const known = filter.agent === undefined ? undefined : await findSwarmAgent(reading, filter.agent);
      const agent = known?.aliases[0] ?? filter.agent;
      return listRequests(reading, { ...filter, agent, user: listedUser(this.#runner.caller, filter.user) });
    });
  }

  get(id: string): Promise<TaskInfo> {
    return this.#runner.reading('request', id, (reading, { n }) => describeRequest(reading, n));
  }

  /** Resolves once the request has ended. */
  async wait(id: string, signal?: AbortSignal): Promise<TaskInfo> {
    const { n } = await this.#runner.get('request', id);
    await settledRequest(this.#store, n, signal);
    return this.get(id);
  }

  async cancel(id: string): Promise<TaskInfo> {
    const { info } = await this.#runner.admitAlways(async (tx) => {
      const thread = await this.#runner.find(tx, 'request', id);
      await cancelRequest(tx, thread);
      return { thread, info: await describeRequest(tx, thread.n) };
    });
    return info;
  }

  async forgetAgent(name: string): Promise<void> {
    assertOperator(this.#runner.caller);
    return this.#store.write(async (tx) => {
      const agent = await getSwarmAgent(tx, name);
      await (agent.kind === 'remote' ? forget(tx, agent) : forgetHosted(tx, agent));
    });
  }
}
