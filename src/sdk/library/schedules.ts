import { allPages } from '../../protocol/all-pages.ts';
import type { Json } from '../../protocol/json.ts';
import type { ScheduleInfo } from '../../protocol/resources.ts';
import { resolveAliases } from '../../protocol/schemas/aliases.ts';
import { Id, NewSchedule, ScheduleFilter } from '../../protocol/schemas/input.ts';
import { parse } from '../../protocol/schemas/parse.ts';
import type { AgentBinding } from './binding.ts';
import type { Chat } from './chat.ts';
import { assertOwn } from './own-work.ts';

export type ScheduleOptions<Context = Json> = {
  /** Creating the same id again makes no second schedule. Other content replaces the first. */
  id?: string;
  /** The task of each job. */
  task: string;
  /** The chat that each job reports to. */
  chat?: Chat | string;
  /** Such as `Europe/Paris`. Default: UTC. */
  timezone?: string;
  user?: string;
  /** For a schedule without a chat. */
  context?: Context;
} & ({ at: Date | number; cron?: undefined } | { cron: string; at?: undefined });

/** An agent's appointments. They fire while a process runs the agent, as after `agent.start()`. */
export class Schedules<Context = Json> {
  readonly #binding: () => AgentBinding;
  readonly #idOf: (chat?: Chat | string) => Promise<string | undefined>;

  /** @internal */
  constructor(binding: () => AgentBinding, idOf: (chat?: Chat | string) => Promise<string | undefined>) {
    this.#binding = binding;
    this.#idOf = idOf;
  }

  async create(options: ScheduleOptions<Context>): Promise<ScheduleInfo> {
    const binding = this.#binding();
    const at = options?.at instanceof Date ? options.at.getTime() : options?.at;
    const given = { ...options, at, agent: binding.agent.id, chat: await this.#idOf(options?.chat) };
    const request = parse(NewSchedule, given, 'The schedule');
    return binding.use(({ ops }) => ops.schedules.create(request));
  }

  /** Those that have times to come, oldest first. */
  async list(options: { chat?: Chat | string; user?: string } = {}): Promise<ScheduleInfo[]> {
    const binding = this.#binding();
    const given = resolveAliases(options, ['chat', 'user']);
    const Filter = ScheduleFilter.pick({ chat: true, user: true }).strict();
    const filter = parse(Filter, { ...given, chat: await this.#idOf(given.chat) }, 'The filter');
    return binding.use(({ ops }) =>
      allPages((page) => ops.schedules.list({ ...filter, ...page, agent: binding.agent.id })),
    );
  }

  async get(id: string): Promise<ScheduleInfo> {
    parse(Id, id, "The schedule's id");
    const binding = this.#binding();
    return binding.use(async ({ ops }) => assertOwn(binding, 'schedule', await ops.schedules.get(id)));
  }

  /** Jobs that it has started go on. */
  async delete(id: string): Promise<void> {
    await this.get(id);
    await this.#binding().use(({ ops }) => ops.schedules.delete(id));
  }
}
