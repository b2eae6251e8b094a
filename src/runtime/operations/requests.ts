import type { z } from 'zod';
import { forgetHosted } from '../../core/hosts/hosts.ts';
import { findSwarmAgent, getSwarmAgent } from '../../core/swarm/agents.ts';
import { cancelRequest } from '../../core/swarm/cancel-requests.ts';
import { forget } from '../../core/swarm/members.ts';
import { describeRequest, settledRequest } from '../../core/swarm/request-queries.ts';
import { openRequest } from '../../core/swarm/requests.ts';
import { generateId } from '../../core/threads/ids.ts';
import type { TaskInfo } from '../../protocol/resources.ts';
import { type NewTask, TASK_TIMEOUT_MS } from '../../protocol/schemas/input.ts';
import { getThread } from '../../store/rows.ts';
import type { Store } from '../../store/store.ts';
import type { OperationRunner } from './runner.ts';

/** What HTTP callers and swarm clients can ask of any agent, hosted or remote. */
export class RequestOperations {
  readonly #runner: OperationRunner;
  readonly #store: Store;

  constructor(runner: OperationRunner, store: Store) {
    this.#runner = runner;
    this.#store = store;
  }

  async start(agent: string, task: z.output<typeof NewTask>): Promise<TaskInfo> {
    const { taskData, id = generateId('task'), timeoutMs = TASK_TIMEOUT_MS } = task;
    const { info } = await this.#runner.admit(async (tx) => {
      // A repeat must be known as one even if its agent has been forgotten since.
      const content = { agent: (await findSwarmAgent(tx, agent))?.aliases[0] ?? agent, taskData, timeoutMs };
      const callee = async () => ({ one: await getSwarmAgent(tx, agent), taskData });
      const thread = await openRequest(tx, { id, content, terms: { timeoutMs }, chain: [], callee });
      return { thread, info: await describeRequest(tx, thread.n) };
    });
    return info;
  }

  get(id: string): Promise<TaskInfo> {
    return this.#runner.reading('request', id, (reading, { n }) => describeRequest(reading, n));
  }

  /** Resolves once the request has ended. */
  async wait(id: string, signal?: AbortSignal): Promise<TaskInfo> {
    const { n } = await this.#store.read(({ db }) => getThread(db, 'request', id));
    await settledRequest(this.#store, n, signal);
    return this.get(id);
  }

  async cancel(id: string): Promise<TaskInfo> {
    const { info } = await this.#runner.admitAlways(async (tx) => {
      const thread = await getThread(tx.db, 'request', id);
      await cancelRequest(tx, thread);
      return { thread, info: await describeRequest(tx, thread.n) };
    });
    return info;
  }

  forgetAgent(name: string): Promise<void> {
    return this.#store.write(async (tx) => {
      const agent = await getSwarmAgent(tx, name);
      await (agent.kind === 'remote' ? forget(tx, agent) : forgetHosted(tx, agent));
    });
  }
}
