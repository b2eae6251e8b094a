import type { z } from 'zod';
import { resolveAgent } from '../../core/agents/queries.ts';
import { decideApproval } from '../../core/approvals/approvals.ts';
import { describeApproval, getApproval, listApprovals } from '../../core/approvals/queries.ts';
import type { ApprovalInfo, Page } from '../../protocol/resources.ts';
import type { ApprovalFilter, Decision } from '../../protocol/schemas/input.ts';
import { getThread } from '../../store/rows.ts';
import type { Store } from '../../store/store.ts';
import type { OperationRunner } from './runner.ts';

export class ApprovalOperations {
  readonly #runner: OperationRunner;
  readonly #store: Store;

  constructor(runner: OperationRunner, store: Store) {
    this.#runner = runner;
    this.#store = store;
  }

  list({ agent, chat, job, ...page }: z.output<typeof ApprovalFilter>): Promise<Page<ApprovalInfo>> {
    return this.#store.read(async (reading) => {
      const numberOf = async (kind: 'chat' | 'job', id?: string) =>
        id === undefined ? id : (await getThread(reading.db, kind, id)).n;
      const filter = { chat: await numberOf('chat', chat), job: await numberOf('job', job) };
      return listApprovals(reading, { ...page, ...filter, agent: agent && (await resolveAgent(reading, agent)) });
    });
  }

  get(id: string): Promise<ApprovalInfo> {
    return this.#store.read(async ({ db }) => describeApproval(db, (await getApproval(db, id)).n));
  }

  async decide(id: string, decision: z.output<typeof Decision>): Promise<ApprovalInfo> {
    const { info } = await this.#runner.admit(async (tx) => {
      const approval = await getApproval(tx.db, id);
      const thread = await decideApproval(tx, approval, decision);
      return { thread, info: await describeApproval(tx.db, approval.n) };
    });
    return info;
  }
}
