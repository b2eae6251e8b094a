import { randomBytes } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import { AgentDefinition, type AgentOptions, DEFINITION } from '../../agent/definition.ts';
import type { McpOptions } from '../../agent/mcp/options.ts';
import { type McpHandle, McpSource } from '../../agent/mcp/source.ts';
import { memoryJournal } from '../../agent/skills/memory-journal.ts';
import { checkArguments, runSkill, SkillTimeout } from '../../agent/skills/run-skill.ts';
import type { ArgumentsOf, ParameterOptions, SkillFiles, SkillHandle, SkillOptions } from '../../agent/skills/skill.ts';
import type { StandardSchema } from '../../agent/skills/standard-schema.ts';
import { warnOfIgnoredOptions } from '../../common/warnings.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import { type Json, present } from '../../protocol/json.ts';
import type { UsageReport } from '../../protocol/resources.ts';
import { ChatOptions, Notification, UsageFilter } from '../../protocol/schemas/input.ts';
import { parse } from '../../protocol/schemas/parse.ts';
import type { BacklogInfo } from '../../protocol/views.ts';
import { type AgentEvents, relayEvents } from './agent-events.ts';
import { Approvals } from './approvals.ts';
import { AgentBinding } from './binding.ts';
import { Chat, type ChatSettings } from './chat.ts';
import { Emitter, onFirstListener } from './emitter.ts';
import { Files } from './files.ts';
import { Jobs } from './jobs.ts';
import { promptOnce } from './one-off.ts';
import type { OutputOf, OutputOption } from './output.ts';
import type { TypedOptions } from './prompt-options.ts';
import { type PromptOptions, signalOf } from './prompt-options.ts';
import { EventBuffer, Reply } from './reply.ts';
import { Schedules } from './schedules.ts';
import { Session } from './session.ts';
import { Memories, Users } from './users.ts';

type OneOffOptions<Context> = PromptOptions & Pick<ChatSettings<Context>, 'user' | 'context'>;

const refuseFiles = (): never => {
  throw new EvercrewError('BAD_REQUEST', 'Only a chat or a job has files, and agent.call() runs in neither.');
};
const noFiles = async () => refuseFiles();
const NO_FILES: SkillFiles = {
  list: async () => [],
  read: noFiles,
  readText: noFiles,
  stream: refuseFiles,
  save: noFiles,
};

/** The arguments of a skill with no Zod schema: text, unless the function's own annotation says otherwise. */
type TextArguments = Record<string, string>;

/**
 * An agent whose chats and jobs survive crashes. Constructing one costs nothing: the runtime starts at first use.
 *
 * @example
 * const agent = new Agent({ name: 'Helper', model: defaultModel() });
 * console.log(await agent.prompt('Hello'));
 */
export class Agent<Context = Json | undefined, Given = Context> extends Emitter<AgentEvents> {
  readonly id: string;
  readonly name: string;
  readonly jobs: Jobs<Given>;
  readonly schedules: Schedules<Given>;
  readonly approvals: Approvals;
  readonly files: Files;
  readonly memories: Memories;
  readonly users: Users;
  readonly #definition: AgentDefinition;
  readonly #chats = new Map<string, { chat: Chat; user?: string; context: unknown }>();
  readonly #workers: Agent[];
  #claimedIn?: Session;
  #binding?: AgentBinding;

  constructor(options: AgentOptions<Context, Given>) {
    super();
    this.#definition = new AgentDefinition(options);
    this.#workers = [...(options.workers ?? [])] as Agent[];
    this.id = this.#definition.id;
    this.name = this.#definition.name;
    this.jobs = new Jobs(() => this.#connect(), this.#idOfChat);
    this.schedules = new Schedules(() => this.#connect(), this.#idOfChat);
    this.approvals = new Approvals(() => this.#connect());
    this.files = new Files(() => this.#connect());
    this.memories = new Memories(() => this.#connect());
    this.users = new Users(() => this.#connect());
    Object.defineProperty(this, DEFINITION, { value: this.#definition });
    this.#claim(Session.current);
  }

  /** Adds a skill whose parameters `in` refines, as `.in()` would, and also types. */
  addSkill<const In extends Record<string, ParameterOptions>>(
    skill: SkillOptions<ArgumentsOf<In> & TextArguments, Context> & { in: In; inputs?: never },
  ): SkillHandle;
  /** Adds a skill whose parameters a Zod object describes and types. */
  addSkill<Args>(skill: SkillOptions<Args, Context> & { inputs: StandardSchema<Args> }): SkillHandle;
  /** Adds a skill whose parameters come from a JSON Schema, or from the function's destructured first argument. */
  addSkill<Args = TextArguments>(
    skill: SkillOptions<Args, Context> & { inputs?: { '~standard'?: never; [key: string]: unknown } },
  ): SkillHandle<Args>;
  addSkill(skill: unknown): SkillHandle {
    return this.#definition.addSkill(skill);
  }

  /**
   * Makes an MCP server's tools into skills. The server starts when it is first needed, and stops with the agent.
   *
   * @example
   * agent.mcp({ command: 'npx', args: ['-y', '@modelcontextprotocol/server-filesystem', '.'] });
   */
  mcp(options: McpOptions<Context>): McpHandle<Given> {
    const source = new McpSource(options, this.#definition.hooks);
    this.#definition.sources.push(source);
    return source;
  }

  /**
   * Opens a chat. One with an id outlives the program, and opening it again emits the turns that were missed. While it
   * is open, its id gives the same object, and each call needs a `close()` of its own.
   */
  chat(settings: ChatSettings<Given> | string = {}): Chat {
    return this.#chat(typeof settings === 'string' ? { id: settings } : settings);
  }

  #chat(options: ChatSettings<Given>, isFork = false): Chat {
    const binding = this.#connect();
    const open = this.#chats.get(options?.id ?? '');
    if (open) {
      warnOfIgnoredOptions('agent.chat()', options, Object.keys(ChatOptions.shape));
      const isSame = (['user', 'context'] as const).every(
        (key) => options[key] === undefined || isDeepStrictEqual(options[key], open[key]),
      );
      if (isSame && (options.persist ?? open.chat.persist) === open.chat.persist) return open.chat.retain();
      throw new EvercrewError(
        'CONFLICT',
        `The chat "${options.id}" is already open with other settings. Close it first.`,
      );
    }
    const chat = new Chat(binding, options, (fork) => this.#chat(fork, true), isFork);
    this.#chats.set(chat.id, { chat, user: options.user, context: options.context });
    chat.closing.addEventListener('abort', () => this.#chats.delete(chat.id));
    return chat;
  }

  /** A one-off chat. It resolves to the checked value. */
  prompt<Schema extends OutputOption>(
    text: string,
    options: OneOffOptions<Given> & TypedOptions<Schema>,
  ): Reply<OutputOf<Schema>>;
  /** A one-off chat. In worker mode it resolves to the last reply, once the jobs that it started have reported. */
  prompt(text: string, options?: OneOffOptions<Given>): Reply;
  prompt(text: string, options: OneOffOptions<Given> & { output?: unknown } = {}): Reply<unknown> {
    const signal = signalOf('agent.prompt()', options, ['user', 'context']);
    const { user, context, files, output } = options ?? {};
    const chat = this.chat({ user, context });
    const eventBuffer = new EventBuffer();
    return new Reply(promptOnce(this.#connect(), chat, text, eventBuffer, { signal, files, output }), eventBuffer);
  }

  /** Runs a skill here and now, with its checks, timeout and retries. It needs no model and no approval, and is not durable. */
  async call<Data = unknown>(
    name: string,
    args: object = {},
    owner: Pick<ChatSettings<Given>, 'user' | 'context'> = {},
  ): Promise<{ data: Data }> {
    const { hooks } = this.#definition;
    warnOfIgnoredOptions('agent.call()', owner, ['user', 'context']);
    const audience = present({
      user: owner?.user,
      context: await hooks.readContext(owner?.context as Json | undefined),
    });
    const skill = await this.#definition.getSkill(name, audience);
    if (!(await hooks.isEnabled(skill, audience)))
      throw new EvercrewError('FORBIDDEN', `The skill ${skill.name} is not enabled for this user and context.`);
    const checked = await checkArguments(skill, args);
    const context = {
      ...audience,
      files: NO_FILES,
      signal: new AbortController().signal,
      idempotencyKey: randomBytes(16).toString('hex'),
    };
    const journal = memoryJournal(skill.timeoutMs);
    for (let attempt = 1; ; attempt++) {
      try {
        return { data: (await runSkill(skill, checked, { ...context, attempt }, journal)) as Data };
      } catch (error) {
        if (error instanceof SkillTimeout || attempt > skill.retries) throw error;
      }
    }
  }

  /**
   * Wakes every call of this agent that waits for the key, and resolves to how many did. A call that has begun, and
   * comes to wait for the key later, takes the notification then.
   */
  async notify(key: string, data?: unknown, options: { id?: string } = {}): Promise<{ woken: number }> {
    const { id } = parse(Notification.pick({ id: true }), options, 'The third argument');
    const notification = parse(Notification, { key, data, id }, 'The notification');
    return this.#connect().use(({ ops }) => ops.notify(this.id, notification));
  }

  /** This agent's tokens and cost by UTC day. `from` and `to` are dates such as `2026-12-25`, and both are counted. */
  async usage(filter: { user?: string; from?: string; to?: string } = {}): Promise<UsageReport> {
    const checked = parse(UsageFilter.omit({ agent: true }).strict(), filter, 'The filter');
    return this.#connect().use(({ ops }) => ops.users.usage({ ...checked, agent: this.id }));
  }

  /** How much work has yet to start, of this agent and of all others that share its store. */
  async backlog(): Promise<BacklogInfo> {
    return this.#connect().use(({ ops }) => ops.maintenance.backlog());
  }

  /** Resumes the agent's unfinished work, and holds the process open until `close()`. */
  async start(): Promise<void> {
    await this.#connect().keepAlive();
  }

  /** Frees the agent's id, erases its throwaway chats and stops its MCP servers. Other work resumes at its next use. */
  async close(): Promise<void> {
    this.#release();
    await this.#binding?.close();
    await this.#definition.closeSources();
  }

  /** A chat that was opened a moment ago may not be in the store yet. */
  readonly #idOfChat = async (chat?: Chat | string): Promise<string | undefined> => {
    const id = typeof chat === 'object' ? chat.id : chat;
    if (id !== undefined) await this.#chats.get(id)?.chat.opened;
    return id;
  };

  #connect(): AgentBinding {
    const session = Session.current;
    if (this.#binding?.session === session && !this.#binding.signal.aborted) return this.#binding;
    this.#claim(session);
    this.#binding?.close().catch(() => {});
    const binding = new AgentBinding(this.#definition, session, () => this.#connectPeers(session));
    this.#binding = binding;
    onFirstListener(this, () => void relayEvents(binding, this));
    return binding;
  }

  /** Peers that this program defines, and specialists, must be running before they can be asked. */
  #connectPeers(session: Session): AgentBinding[] {
    const isPeer = ({ id, name }: Agent) => this.#definition.peers.some((peer) => peer === id || peer === name);
    const own = [...session.agents.values()].filter((agent): agent is Agent => #binding in agent);
    return [...own.filter(isPeer), ...this.#workers].map((agent) => agent.#connect());
  }

  #claim(session: Session): void {
    if ((session.agents.get(this.id) ?? this) !== this) {
      throw new EvercrewError(
        'SETUP',
        `This program already has an agent with the id "${this.id}". Give one of them another name or id, or close() the first.`,
      );
    }
    this.#release();
    session.agents.set(this.id, this);
    this.#claimedIn = session;
  }

  #release(): void {
    this.#claimedIn?.agents.delete(this.id);
    this.#claimedIn = undefined;
  }
}

/** An agent, whatever its context. */
export type AnyAgent = Pick<Agent, 'id' | 'name' | 'start' | 'close'>;

/** @internal Unlike `instanceof`, this also recognizes an agent from another copy of the package. */
export function isAgent(value: unknown): value is Agent {
  return typeof value === 'object' && value !== null && DEFINITION in value;
}

/** @internal */
export function definitionOf(agent: Agent): AgentDefinition {
  return Reflect.get(agent, DEFINITION);
}
