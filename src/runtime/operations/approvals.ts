import type { z } from 'zod';
import { decideApproval } from '../../core/approvals/approvals.ts';
import { describeApproval, getApproval, listApprovals } from '../../core/approvals/queries.ts';
import type { ApprovalInfo, Page } from '../../protocol/resources.ts';
import type { ApprovalFilter, Decision } from '../../protocol/schemas/input.ts';
import type { Store } from '../../store/store.ts';
import type { OperationRunner } from './runner.ts';

export class ApprovalOperations {
  readonly #runner: OperationRunner;
  readonly #store: Store;

  constructor(runner: OperationRunner, store: Store) {
    this.#runner = runner;
    this.#store = store;
  }

  list(filter: z.output<typeof ApprovalFilter>): Promise<Page<ApprovalInfo>> {
    return this.#runner.listing(filter, listApprovals);
  }

  get(id: string): Promise<ApprovalInfo> {
    return this.#store.read(async ({ db }) => describeApproval(db, (await getApproval(db, this.#runner.caller, id)).n));
  }

  async decide(id: string, decision: z.output<typeof Decision>): Promise<ApprovalInfo> {
    const { info } = await this.#runner.admitAtOnce(async (tx) => {
      const approval = await getApproval(tx.db, this.#runner.caller, id);
      const thread = await decideApproval(tx, this.#runner.caller, approval, decision);
      return { thread, info: await describeApproval(tx.db, approval.n) };
    });
    return info;
  }
}
