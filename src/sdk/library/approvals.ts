import { warnOfIgnoredOptions } from '../../common/warnings.ts';
import { allPages } from '../../protocol/all-pages.ts';
import type { ApprovalInfo } from '../../protocol/resources.ts';
import { resolveAliases } from '../../protocol/schemas/aliases.ts';
import { ApprovalFilter, Decision, Id } from '../../protocol/schemas/input.ts';
import { parse } from '../../protocol/schemas/parse.ts';
import type { AgentBinding } from './binding.ts';
import type { Chat } from './chat.ts';
import { assertOwn } from './jobs.ts';

/** An agent's skill calls that wait for a person. */
export class Approvals {
  readonly #binding: () => AgentBinding;

  /** @internal */
  constructor(binding: () => AgentBinding) {
    this.#binding = binding;
  }

  /** The open ones, oldest first. Those of a chat include its jobs'. */
  async list(
    options: { chat?: Chat | string; chatId?: string; job?: string; jobId?: string } = {},
  ): Promise<ApprovalInfo[]> {
    const { chat, ...rest } = resolveAliases(options, ['chat', 'job', 'agent']);
    const binding = this.#binding();
    if (typeof chat === 'object') await chat.opened;
    const filter = parse(
      ApprovalFilter.strict(),
      { ...rest, chat: typeof chat === 'object' ? chat.id : chat },
      'The filter',
    );
    warnOfIgnoredOptions('approvals.list()', rest, ['chat', 'job', 'order']);
    return binding.use(({ ops }) =>
      allPages((page) => ops.approvals.list({ ...filter, ...page, agent: binding.agent.id })),
    );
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
    const binding = this.#binding();
    return binding.use(async ({ ops }) => {
      const { chatId, jobId = '' } = assertOwn(binding, 'approval', await ops.approvals.get(id));
      binding.session.setFollowed(chatId ?? jobId, true);
      return ops.approvals.decide(id, parse(Decision, decision, 'The decision'));
    });
  }
}
