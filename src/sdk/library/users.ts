import { allPages } from '../../protocol/all-pages.ts';
import type { Memory } from '../../protocol/resources.ts';
import { Id, UserFilter, UserId } from '../../protocol/schemas/input.ts';
import { parse } from '../../protocol/schemas/parse.ts';
import type { AgentBinding } from './binding.ts';

/** The facts that an agent with `memory: true` keeps about its users. */
export class Memories {
  readonly #binding: () => AgentBinding;

  /** @internal */
  constructor(binding: () => AgentBinding) {
    this.#binding = binding;
  }

  /** Oldest first. */
  async list(options: { user?: string } = {}): Promise<Memory[]> {
    const { user } = parse(UserFilter.strict(), options, 'The filter');
    const binding = this.#binding();
    return binding.use(({ ops }) =>
      allPages((page) => ops.users.listMemories({ ...page, user, agent: binding.agent.id })),
    );
  }

  /** With `user`, it deletes the fact only if it is about that user. */
  async delete(id: string, options: { user?: string } = {}): Promise<void> {
    parse(Id, id, "The memory's id");
    const { user } = parse(UserFilter.strict(), options, 'The second argument');
    await this.#binding().use(({ ops }) => (user === undefined ? ops : ops.as({ user })).users.deleteMemory(id));
  }
}

/** The users of the store that an agent runs on. */
export class Users {
  readonly #binding: () => AgentBinding;

  /** @internal */
  constructor(binding: () => AgentBinding) {
    this.#binding = binding;
  }

  /** Cancels a user's work and erases all that they own, with every agent and pipeline. */
  async delete(user: string): Promise<void> {
    parse(UserId, user, 'The user');
    await this.#binding().use(({ ops }) => ops.users.erase(user));
  }
}
