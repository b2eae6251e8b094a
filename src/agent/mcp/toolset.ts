import { EvercrewError } from '../../protocol/errors.ts';
import type { JsonObject } from '../../protocol/json.ts';
import type { SkillContext } from '../skills/skill.ts';
import type { Listed } from './connection.ts';
import type { McpSettings } from './options.ts';
import { resultOf, saveBinaries } from './result.ts';
import { Secrets } from './secrets.ts';
import type { Offer, Server } from './skills.ts';
import { Supervisor } from './supervisor.ts';

/** A server as one credential sees it: its tools, its connection and its troubles. */
export class Toolset {
  readonly #server: Server;
  readonly #supervisor: Supervisor;
  #known?: { list: Listed[]; offers: Offer[] };
  #isOutageTold = false;

  constructor(settings: McpSettings, { call, warn }: Pick<Server, 'call' | 'warn'>) {
    this.#server = { settings, secrets: new Secrets(settings), call, warn };
    this.#supervisor = new Supervisor(this.#server);
  }

  async offers(): Promise<Offer[]> {
    return this.#offersOf(await this.#list());
  }

  /** A server that has gone keeps its last tools on offer: a call to one tells the model what is wrong. */
  async offersOrLast(): Promise<Offer[]> {
    const fallback = this.#known?.list ?? (this.#server.settings.optional ? [] : undefined);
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
    return list === fallback ? (this.#known?.offers ?? []) : this.#offersOf(list);
  }

  async call(tool: Listed, args: JsonObject, context: SkillContext): Promise<unknown> {
    const reply = await this.#supervisor.use('call', (connection) => connection.call(tool, args, context));
    return resultOf(reply, this.#server.secrets, await saveBinaries(reply, tool.name, context.files));
  }

  close(): Promise<void> {
    return this.#supervisor.close();
  }

  async #list(): Promise<Listed[]> {
    const list = await this.#supervisor.use('list', (connection) => connection.tools());
    this.#isOutageTold = false;
    return list;
  }

  async #offersOf(list: Listed[]): Promise<Offer[]> {
    const { offersOf } = await import('./skills.ts');
    if (this.#known?.list !== list) this.#known = { list, offers: offersOf(list, this.#server) };
    return this.#known.offers;
  }
}
