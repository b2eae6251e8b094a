import { allPages } from '../../protocol/all-pages.ts';
import type { StreamEvent } from '../../protocol/events.ts';
import { type ApprovalHints, approvalNote, formatArguments, howToDecide, isShownWhole } from '../approvals/describe.ts';
import { wholeApproval } from '../client/lookups.ts';
import { dim, yellow } from '../style.ts';
import type { Output } from '../terminal/output.ts';
import type { Conversation } from './conversation.ts';

export const CHAT_HINTS: ApprovalHints = (id) => ({
  show: `/show ${id}`,
  approve: `/approve ${id}`,
  refuse: `/refuse ${id} [REASON]`,
});

/** The commands that decide a chat's approvals at the terminal. They approve nothing that was not shown in full. */
export class ApprovalCommands {
  readonly #conversation: Conversation;
  readonly #output: Output;
  /** The approvals that have been announced here and are open, and whether each was shown in full. */
  readonly #open = new Map<string, boolean>();

  constructor(conversation: Conversation, output: Output) {
    this.#conversation = conversation;
    this.#output = output;
  }

  handle({ name, data }: StreamEvent): void {
    if (name === 'ApprovalRequested') this.#open.set(data.approvalId, isShownWhole(data));
    else if (name === 'ApprovalResolved') this.#open.delete(data.approvalId);
  }

  async list(): Promise<void> {
    const { client, id: chat } = this.#conversation;
    const approvals = await allPages((page) => client.approvals.list({ ...page, chat }));
    for (const approval of approvals) this.#output.note(approvalNote(approval, CHAT_HINTS));
    if (approvals.length === 0) this.#output.note({ text: 'Nothing in this chat waits for approval.', paint: dim });
  }

  async show(given: string, remark?: string): Promise<void> {
    const id = this.#choose(given);
    const { name, arguments: args } = await wholeApproval(this.#conversation.client, id);
    const lines = [`${id} calls ${name}:`, formatArguments(args), remark ?? howToDecide(id, CHAT_HINTS)];
    this.#output.note({ mark: '?', paint: yellow, text: lines.join('\n') });
    if (this.#open.has(id)) this.#open.set(id, true);
  }

  async approve(given: string): Promise<void> {
    const id = this.#choose(given);
    if (this.#open.get(id)) await this.#conversation.client.approvals.decide(id, { approved: true });
    else await this.show(id, `Not approved yet: that is all of it. To approve: ${CHAT_HINTS(id).approve}`);
  }

  async refuse(words: string): Promise<void> {
    const [, given = '', reason] = /^(approval-\S+)?\s*(.*)$/s.exec(words) ?? [];
    await this.#conversation.client.approvals.decide(this.#choose(given), {
      approved: false,
      reason: reason || undefined,
    });
  }

  #choose(given: string): string {
    const ids = [...this.#open.keys()];
    const id = given || (ids.length === 1 ? ids[0] : undefined);
    if (id && ids.includes(id)) return id;
    throw new Error(ids.length > 0 ? `name one of ${ids.join(', ')}.` : 'nothing in this chat waits for approval.');
  }
}
