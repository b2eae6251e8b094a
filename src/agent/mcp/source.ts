import { EvercrewError } from '../../protocol/errors.ts';
import type { JsonObject } from '../../protocol/json.ts';
import type { SkillSource } from '../definition.ts';
import type { Skill, SkillContext } from '../skills/skill.ts';
import type { Listed } from './connection.ts';
import { type McpSettings, type McpTool, readOptions } from './options.ts';
import { resultOf, saveBinaries } from './result.ts';
import { Secrets } from './secrets.ts';
import type { Offer } from './skills.ts';
import { Supervisor } from './supervisor.ts';

/** What `agent.mcp` returns. */
export interface McpHandle {
  readonly name: string;
  /** Starts the server if need be, and returns the tools on offer, each with the name by which the model knows it. */
  tools(): Promise<(McpTool & { skill: string })[]>;
}

/** An MCP server's tools, as skills. Nothing is loaded or started until they are first needed. */
export class McpSource implements SkillSource, McpHandle {
  readonly name: string;
  readonly label: string;
  readonly #settings: McpSettings;
  readonly #secrets: Secrets;
  readonly #warned = new Set<string>();
  #supervisor: Supervisor;
  #known?: { list: Listed[]; offers: Offer[] };
  #isOutageTold = false;

  constructor(options: unknown) {
    this.#settings = readOptions(options);
    this.name = this.#settings.name;
    this.label = `the MCP server "${this.name}"`;
    this.#secrets = new Secrets(this.#settings);
    this.#supervisor = new Supervisor(this.#settings, this.#secrets);
  }

  async tools(): Promise<(McpTool & { skill: string })[]> {
    return (await this.#offers(await this.#list())).map(({ tool, skill }) => ({ ...tool, skill: skill.name }));
  }

  /** A server that has gone keeps its last tools on offer: a call to one tells the model what is wrong. */
  async skills(): Promise<Skill[]> {
    const fallback = this.#known?.list ?? (this.#settings.optional ? [] : undefined);
    const isDown = this.#isOutageTold && this.#supervisor.isDown;
    const listing = this.#list().catch((error: unknown) => {
      if (!fallback || !(error instanceof EvercrewError) || error.code !== 'SETUP') throw error;
      if (!this.#isOutageTold) console.error(`evercrew: ${error.message}`);
      this.#isOutageTold = true;
      return fallback;
    });
    listing.catch(() => {});
    // Waiting for a server that is known to be down would slow every step of every turn.
    const list = isDown && fallback ? fallback : await listing;
    if (list === fallback) return this.#known?.offers.map(({ skill }) => skill) ?? [];
    return (await this.#offers(list)).map(({ skill }) => skill);
  }

  async close(): Promise<void> {
    const supervisor = this.#supervisor;
    this.#supervisor = new Supervisor(this.#settings, this.#secrets);
    this.#known = undefined;
    await supervisor.close();
  }

  async #list(): Promise<Listed[]> {
    const list = await this.#supervisor.use('list', (connection) => connection.tools());
    this.#isOutageTold = false;
    return list;
  }

  async #offers(list: Listed[]): Promise<Offer[]> {
    const { offersOf } = await import('./skills.ts');
    if (this.#known?.list !== list) {
      const server = { settings: this.#settings, secrets: this.#secrets, call: this.#call, warn: this.#warn };
      this.#known = { list, offers: offersOf(list, server) };
    }
    return this.#known.offers;
  }

  readonly #call = async (tool: Listed, args: JsonObject, context: SkillContext): Promise<unknown> => {
    const reply = await this.#supervisor.use('call', (connection) => connection.call(tool, args, context));
    return resultOf(reply, this.#secrets, await saveBinaries(reply, tool.name, context.files));
  };

  readonly #warn = (message: string): void => {
    if (!this.#warned.has(message)) console.error(`evercrew: ${message}`);
    this.#warned.add(message);
  };
}
