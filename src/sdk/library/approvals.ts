import { allPages } from '../../protocol/all-pages.ts';
import type { ApprovalInfo } from '../../protocol/resources.ts';
import { ApprovalFilter, Decision, Id } from '../../protocol/schemas/input.ts';
import { parse } from '../../protocol/schemas/parse.ts';
import type { Chat } from './chat.ts';
import { assertOwn } from './jobs.ts';
import type { Link } from './link.ts';

/** An agent's skill calls that wait for a person. */
export class Approvals {
  readonly #link: () => Link;

  /** @internal */
  constructor(link: () => Link) {
    this.#link = link;
  }

  /** The open ones, oldest first. Those of a chat include its jobs'. */
  async list({ chat, ...rest }: { chat?: Chat | string; job?: string } = {}): Promise<ApprovalInfo[]> {
    const link = this.#link();
    if (typeof chat === 'object') await chat.opened;
    const filter = parse(
      ApprovalFilter.strict(),
      { ...rest, chat: typeof chat === 'object' ? chat.id : chat },
      'The filter',
    );
    return link.use(({ ops }) => allPages((page) => ops.approvals.list({ ...filter, ...page, agent: link.agent.id })));
  }

  approve(id: string): Promise<ApprovalInfo> {
    return this.#decide(id, { approved: true });
  }

  /** The call does not run, and the model is told the reason. */
  refuse(id: string, reason?: string): Promise<ApprovalInfo> {
    return this.#decide(id, { approved: false, reason });
  }

  async #decide(id: string, decision: object): Promise<ApprovalInfo> {
    parse(Id, id, "The approval's id");
    const link = this.#link();
    return link.use(async ({ ops }) => {
      const { chatId, jobId = '' } = assertOwn(link, 'approval', await ops.approvals.get(id));
      link.session.setFollowed(chatId ?? jobId, true);
      return ops.approvals.decide(id, parse(Decision, decision, 'The decision'));
    });
  }
}
