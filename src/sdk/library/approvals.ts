import { warnOfIgnoredOptions } from '../../common/warnings.ts';
import type { ApprovalChoice, ApprovalInfo } from '../../protocol/resources.ts';
import { resolveAliases } from '../../protocol/schemas/aliases.ts';
import { ApprovalFilter, Decision, Id, UserId } from '../../protocol/schemas/input.ts';
import { parse } from '../../protocol/schemas/parse.ts';
import type { AgentBinding } from './binding.ts';
import type { Chat } from './chat.ts';
import { assertOwn, listOwn } from './own-work.ts';

export interface DecisionOptions {
  /** Decides as this user, who must own the call, and whose skill must have `approver: 'user'`. */
  user?: string;
  /** Decides as the operator, and records this name. */
  decidedBy?: string;
}

/** An agent's skill calls that wait for a person. */
export class Approvals {
  readonly #binding: () => AgentBinding;

  /** @internal */
  constructor(binding: () => AgentBinding) {
    this.#binding = binding;
  }

  /** Oldest first, and by default the open ones. Those of a chat include its jobs'. */
  async list(
    options: {
      chat?: Chat | string;
      chatId?: string;
      job?: string;
      jobId?: string;
      user?: string;
      status?: ApprovalChoice;
    } = {},
  ): Promise<ApprovalInfo[]> {
    const { chat, ...rest } = resolveAliases(options, ['chat', 'job', 'agent', 'user']);
    const binding = this.#binding();
    if (typeof chat === 'object') await chat.opened;
    const filter = parse(
      ApprovalFilter.strict(),
      { ...rest, chat: typeof chat === 'object' ? chat.id : chat },
      'The filter',
    );
    warnOfIgnoredOptions('approvals.list()', rest, ['chat', 'job', 'user', 'status', 'order']);
    const { id, workers, peers } = binding.agent;
    const agent = workers.length + peers.length > 0 ? undefined : id;
    return binding.use(({ ops }) =>
      listOwn(binding, [agent], filter.order, (agent, page) => ops.approvals.list({ ...filter, ...page, agent })),
    );
  }

  approve(id: string, options?: DecisionOptions): Promise<ApprovalInfo> {
    return this.#decide(id, { approved: true }, options);
  }

  /** The call does not run, and the model is told the reason. */
  refuse(id: string, reason?: string, options?: DecisionOptions): Promise<ApprovalInfo> {
    return this.#decide(id, { approved: false, reason }, options);
  }

  async #decide(id: string, decision: object, options?: DecisionOptions): Promise<ApprovalInfo> {
    warnOfIgnoredOptions('A decision', options, ['user', 'decidedBy']);
    const [user, decidedBy] = (['user', 'decidedBy'] as const).map((key) =>
      parse(UserId.optional(), options?.[key], `The option "${key}"`),
    );
    parse(Id, id, "The approval's id");
    const binding = this.#binding();
    return binding.use(async (engine) => {
      const ops = engine.ops.as(user === undefined ? { operator: true, user: decidedBy } : { user });
      const { chatId, jobId = '' } = assertOwn(binding, 'approval', await ops.approvals.get(id));
      binding.session.setFollowed(chatId ?? jobId, true);
      return ops.approvals.decide(id, parse(Decision, decision, 'The decision'));
    });
  }
}
