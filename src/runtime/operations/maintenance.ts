import { describeBacklog } from '../../core/backlog/queries.ts';
import { exportChat } from '../../core/chats/export/export.ts';
import { prune } from '../../core/retention/prune.ts';
import type { PruneRequest, PruneResult } from '../../core/retention/tally.ts';
import { assertOperator } from '../../core/users/access.ts';
import { type Caller, OPERATOR } from '../../protocol/caller.ts';
import type { BacklogInfo } from '../../protocol/views.ts';
import type { Store } from '../../store/store.ts';

/** Pruning, exporting and a look at the backlog. They need the store alone, so they work while Temporal is away. */
export class MaintenanceOperations {
  readonly #store: Store;
  readonly #caller: Caller;

  constructor(store: Store, caller: Caller = OPERATOR) {
    this.#caller = caller;
    this.#store = store;
  }

  async prune(request: PruneRequest): Promise<PruneResult> {
    assertOperator(this.#caller);
    return prune(this.#store, request);
  }

  async backlog(): Promise<BacklogInfo> {
    assertOperator(this.#caller);
    return this.#store.read((reading) => describeBacklog(reading, this.#store.limits.maxBacklog));
  }

  /** The text of one JSON document, in pieces. */
  exportChat(id: string): Promise<AsyncIterable<string>> {
    return exportChat(this.#store, this.#caller, id);
  }
}
