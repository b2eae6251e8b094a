import { within } from '../../common/timing.ts';
import { warnOfIgnoredOptions } from '../../common/warnings.ts';
import { EvercrewError, messageOf } from '../../protocol/errors.ts';
import type { Json } from '../../protocol/json.ts';
import { cut } from '../../protocol/text.ts';
import type { SkillSource } from '../definition.ts';
import type { AgentHooks } from '../hooks.ts';
import { redact } from '../models/secrets.ts';
import type { Audience, Skill } from '../skills/skill.ts';
import { type McpSettings, type McpTool, readHeaders, readOptions } from './options.ts';
import { Pool } from './pool.ts';
import { Secrets } from './secrets.ts';
import { Toolset } from './toolset.ts';

const MAX_WARNINGS = 1000;

/** What `agent.mcp` returns. */
export interface McpHandle<Given = unknown> {
  readonly name: string;
  /**
   * Starts the server if need be, and returns the tools on offer, each with the name by which the model knows it. If
   * `headers` is a function, these are the tools that the server lists for this user and context.
   */
  tools(owner?: { user?: string; context?: Given }): Promise<(McpTool & { skill: string })[]>;
}

/** Whom a toolset belongs to. Both are missing if all users share one. */
interface Credential {
  user?: string;
  headers?: Record<string, string>;
}

/** An MCP server's tools, as skills. Nothing is loaded or started until they are first needed. */
export class McpSource implements SkillSource, McpHandle {
  readonly name: string;
  readonly label: string;
  readonly isPersonal: boolean;
  readonly #settings: McpSettings;
  readonly #hooks: AgentHooks;
  readonly #toolsets: Pool<Toolset>;
  readonly #warned = new Set<string>();

  constructor(options: unknown, hooks: AgentHooks) {
    const settings = readOptions(options);
    this.#settings = settings;
    this.#hooks = hooks;
    this.name = settings.name;
    this.label = `the MCP server "${this.name}"`;
    this.isPersonal = settings.headersFor !== undefined;
    this.#toolsets = new Pool(this.isPersonal && 'url' in settings ? settings : undefined);
  }

  async tools(owner: { user?: string; context?: unknown } = {}): Promise<(McpTool & { skill: string })[]> {
    warnOfIgnoredOptions('tools()', owner, ['user', 'context']);
    const context = this.isPersonal ? await this.#hooks.readContext(owner?.context as Json | undefined) : undefined;
    const credential = await this.#credentialOf({ user: owner?.user, context });
    const offers = await this.#use(credential, (toolset) => toolset.offers());
    return offers.map(({ tool, skill }) => ({ ...tool, skill: skill.name }));
  }

  async skills(audience?: Audience): Promise<Skill[]> {
    if (this.isPersonal && !audience) return [];
    const credential = await this.#credentialOf(audience ?? {}).catch((error: unknown) => {
      if (!this.#settings.optional) throw error;
      this.#warn(messageOf(error));
    });
    const offers = credential ? await this.#use(credential, (toolset) => toolset.offersOrLast()) : [];
    return offers.map(({ skill }) => skill);
  }

  close(): Promise<void> {
    return this.#toolsets.close();
  }

  async #credentialOf({ user, context }: Audience): Promise<Credential> {
    const { headersFor, startTimeoutMs } = this.#settings;
    if (!headersFor) return {};
    const subject = `The "headers" function of ${this.label}`;
    const run = async () => ({ user, headers: readHeaders(await headersFor({ user, context })) });
    const credential = await within(startTimeoutMs, run()).catch((error: unknown) => {
      // The error is not kept as a cause: one from an HTTP client often holds the request, with its credential.
      const said = new Secrets(this.#settings).fromError(redact(messageOf(error), []));
      throw new EvercrewError('SETUP', `${subject} failed: ${cut(said)}`);
    });
    if (credential) return credential;
    throw new EvercrewError('SETUP', `${subject} did not return within ${startTimeoutMs} ms (startTimeoutMs).`);
  }

  #use<T>(credential: Credential, work: (toolset: Toolset) => Promise<T>): Promise<T> {
    const { user, headers } = credential;
    const create = (): Toolset =>
      new Toolset(headers ? { ...this.#settings, headers } : this.#settings, {
        // A skill may outlive the toolset that made it.
        call: (...call) => this.#use(credential, (toolset) => toolset.call(...call)),
        warn: this.#warn,
      });
    return this.#toolsets.use(user, headers, create, work);
  }

  readonly #warn = (message: string): void => {
    if (this.#warned.has(message)) return;
    if (this.#warned.size >= MAX_WARNINGS) this.#warned.clear();
    this.#warned.add(message);
    console.error(`evercrew: ${message}`);
  };
}
