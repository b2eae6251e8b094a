import type { z } from 'zod';
import { within } from '../../common/timing.ts';
import { deleteMemory, listMemories } from '../../core/memories/memories.ts';
import { eraseUser } from '../../core/retention/erase-user.ts';
import { reportUsage } from '../../core/usage/report.ts';
import { assertOperator } from '../../core/users/access.ts';
import type { Memory, Page, UsageReport } from '../../protocol/resources.ts';
import type { ChatFilter, UsageFilter } from '../../protocol/schemas/input.ts';
import type { Runtime } from '../runtime.ts';
import { DELIVERY_MS, type OperationRunner } from './runner.ts';

/** What is kept about users apart from their work, and erasing a user. */
export class UserOperations {
  readonly #runner: OperationRunner;
  readonly #runtime: Runtime;

  constructor(runner: OperationRunner, runtime: Runtime) {
    this.#runner = runner;
    this.#runtime = runtime;
  }

  usage(filter: z.output<typeof UsageFilter>): Promise<UsageReport> {
    return this.#runner.listing(filter, ({ db }, narrowed) => reportUsage(db, narrowed));
  }

  listMemories(filter: z.output<typeof ChatFilter>): Promise<Page<Memory>> {
    return this.#runner.listing(filter, ({ db }, narrowed) => listMemories(db, narrowed));
  }

  async deleteMemory(id: string): Promise<void> {
    const { store } = this.#runtime;
    await store.write((tx) => deleteMemory(tx, this.#runner.caller, id));
    await store.scrub();
  }

  /** A user who owns nothing is no error, so this can be repeated. */
  async erase(user: string): Promise<void> {
    assertOperator(this.#runner.caller);
    await eraseUser(this.#runtime.store, user);
    await within(DELIVERY_MS, this.#runtime.inboxDispatcher.terminateErased());
  }
}
