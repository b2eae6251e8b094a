import { createHash } from 'node:crypto';
import { z } from 'zod';
import { EvercrewError } from '../protocol/errors.ts';
import type { Json } from '../protocol/json.ts';
import { type AgentProfile, SCRIPTED_MODEL } from '../protocol/resources.ts';
import { Id } from '../protocol/schemas/input.ts';
import { parse } from '../protocol/schemas/parse.ts';
import { AgentHooks, HOOK_OPTIONS, type HookOptions } from './hooks.ts';
import { priceOf } from './models/catalog.ts';
import { endpointOf, uncheckedEndpointOf } from './models/endpoint.ts';
import { isModelChoice, Model, type ModelChoice } from './models/model.ts';
import { unknownSkill } from './skills/run-skill.ts';
import { type Audience, Skill, toolName } from './skills/skill.ts';
import type { StandardSchema } from './skills/standard-schema.ts';

export const TAgentMode = { DEFAULT: 'default', PLANNER: 'planner', WORKER: 'worker' } as const;
export type TAgentMode = (typeof TAgentMode)[keyof typeof TAgentMode];

/** The key under which an `Agent` has its definition. Unlike `instanceof`, it works across copies of the package. */
export const DEFINITION = Symbol.for('evercrew.agent');

/** In the options of an agent that has no model: the key of the one skill to which it passes all that it is told. */
export const RELAY = Symbol.for('evercrew.relay');

/** The skill that `peers` adds. */
export const PEER_SKILL = 'ask_agent';

export interface AgentOptions<Context = Json | undefined, Given = Context> extends HookOptions<Context, Given> {
  name: string;
  /** A name, a `Model` or a language model of the AI SDK. In a list, each is a fallback for those before it. */
  model: ModelChoice | readonly ModelChoice[];
  mode?: TAgentMode | TAgentMode[];
  /** What a restarted program finds its work by. Default: the name in lower case, with hyphens. */
  id?: string;
  capabilities?: string[];
  /** What the console says of it. A model sees this only where this agent is one of its `workers`. */
  description?: string;
  /** First messages that the console suggests. */
  starters?: string[];
  /** The agents, hosted or remote, that this one may ask, by name or id. */
  peers?: string[];
  /** In worker mode, the other agents to which this one may dispatch jobs. */
  workers?: readonly { readonly id: string; readonly name: string }[];
  /** How many jobs of one chat run at once. Default: 3. */
  maxWorkers?: number;
  /** How many model calls a turn or a job may make. Default: 200. */
  maxSteps?: number;
  /** What a turn or a job may spend. Default: no cap. */
  budget?: Budget;
  /** How many of this agent's model calls may be in flight in one process. Default: no cap of its own. */
  maxModelCalls?: number;
  /** Lets the agent keep short facts about each user, which it sees in their later chats and jobs. */
  memory?: boolean;
}

/** Tokens are input and output together. Time runs only while a model call or a skill does. */
export interface Budget {
  turnTokens?: number;
  turnMs?: number;
  /** In US dollars. It needs a price for each of the agent's models. */
  turnUsd?: number;
  jobTokens?: number;
  jobMs?: number;
  jobUsd?: number;
}

/** Skills that come from elsewhere, and may change while the agent runs. */
export interface SkillSource {
  /** What a message calls it, in mid-sentence. */
  readonly label: string;
  /** Its skills depend on who asks, so without an audience it has none. */
  readonly isPersonal: boolean;
  skills(audience?: Audience): Promise<Skill[]>;
  /** Releases processes and connections. The source may be used again afterwards. */
  close(): Promise<void>;
}

const MAX_MODELS = 10;
const MAX_SPECIALISTS = 100;
const MAX_OUTPUT_SOURCES = 10_000;
const Cap = z.number().int().min(1).optional();
const Dollars = z.number().positive('must be more than 0').optional();

const Options = z.strictObject({
  name: z.string().trim().min(1).max(256),
  ...HOOK_OPTIONS,
  model: z
    .custom<AgentOptions['model']>(
      (model) => [model].flat().every(isModelChoice),
      "must be a model's name, a Model such as Model.OpenAI(name, settings), a language model of the AI SDK, or a list of these",
    )
    .transform((model) => [model].flat())
    .pipe(z.array(z.custom<ModelChoice>()).min(1).max(MAX_MODELS)),
  mode: z.preprocess((mode) => (mode === undefined ? [] : [mode].flat()), z.array(z.enum(TAgentMode))),
  id: Id.optional(),
  capabilities: z.array(z.string().min(1)).default([]),
  description: z.string().min(1).max(1000).optional(),
  starters: z.array(z.string().min(1).max(1000)).max(10).optional(),
  peers: z.array(z.string().min(1).max(256)).default([]),
  workers: z
    .array(z.custom<object>((worker) => DEFINITION in Object(worker), 'must be an Agent'))
    .max(MAX_SPECIALISTS)
    .default([]),
  maxWorkers: z.number().int().min(1).default(3),
  maxSteps: Cap,
  budget: z
    .strictObject({ turnTokens: Cap, turnMs: Cap, turnUsd: Dollars, jobTokens: Cap, jobMs: Cap, jobUsd: Dollars })
    .default({}),
  maxModelCalls: Cap,
  memory: z.boolean().default(false),
});

/** What an agent is, apart from any runtime. */
export class AgentDefinition {
  readonly id: string;
  readonly name: string;
  readonly hooks: AgentHooks;
  readonly memory: boolean;
  /** The first, and then its fallbacks. */
  readonly models: Model[];
  readonly relay?: Skill;
  readonly modes: ReadonlySet<TAgentMode>;
  readonly capabilities: string[];
  readonly profile: AgentProfile;
  readonly peers: string[];
  readonly workers: AgentDefinition[];
  readonly maxWorkers: number;
  readonly maxSteps?: number;
  readonly budget: Budget;
  readonly maxModelCalls?: number;
  readonly skills = new Map<string, Skill>();
  readonly sources: SkillSource[] = [];
  /** The Zod schemas of the latest typed results that this process has asked for. The store has only their JSON Schemas. */
  readonly outputSources = new Map<string, StandardSchema>();

  constructor(options: unknown) {
    const relay = Reflect.get(Object(options), RELAY);
    const { id, name, model, mode, capabilities, description, starters, peers, maxWorkers, ...rest } = parse(
      relay ? Options.extend({ model: z.array(z.never()).default([]) }) : Options,
      options,
      'The agent',
      'SETUP',
    );
    this.id = id ?? idFrom(name);
    this.name = name;
    this.hooks = new AgentHooks(name, rest);
    this.memory = rest.memory;
    this.models = model.map((choice) => Model.of(choice));
    this.modes = new Set(mode);
    this.capabilities = capabilities;
    this.profile = { description, starters, scripted: this.models[0]?.name === SCRIPTED_MODEL || undefined };
    this.peers = [...new Set(peers)];
    this.workers = [...new Set(rest.workers)].map((worker) => Reflect.get(worker, DEFINITION));
    if (this.workers.length > 0 && !this.modes.has('worker'))
      throw new EvercrewError('SETUP', `The agent "${name}" has workers, so it needs the mode TAgentMode.WORKER.`);
    this.maxWorkers = maxWorkers;
    this.maxSteps = rest.maxSteps;
    this.budget = rest.budget;
    this.maxModelCalls = rest.maxModelCalls;
    this.relay = relay && this.addSkill(relay);
  }

  addSkill(options: unknown): Skill {
    const skill = new Skill(options);
    if (this.skills.has(skill.name) || (skill.name === PEER_SKILL && this.peers.length > 0)) {
      throw new EvercrewError(
        'SETUP',
        `The agent "${this.name}" already has a skill that the model knows as "${skill.name}". Rename one of them.`,
      );
    }
    this.skills.set(skill.name, skill);
    return skill;
  }

  keepOutputSource(name: string, schema: StandardSchema): void {
    const [oldest = ''] = this.outputSources.keys();
    if (this.outputSources.size >= MAX_OUTPUT_SOURCES) this.outputSources.delete(oldest);
    this.outputSources.set(name, schema);
  }

  /** Its own skills, and those that its sources offer now. */
  async currentSkills(audience?: Audience): Promise<Skill[]> {
    const offers = await Promise.all(
      this.sources.map(async (source) => ({ source, skills: await source.skills(audience) })),
    );
    const taken = [...this.skills.keys(), ...(this.peers.length > 0 ? [PEER_SKILL] : [])];
    const owners = new Map(taken.map((name) => [name, 'its own code']));
    for (const { source, skills } of offers) {
      for (const { name } of skills) {
        if (owners.has(name)) {
          throw new EvercrewError(
            'SETUP',
            `The agent "${this.name}" gets a skill "${name}" from ${owners.get(name)} and one from ${source.label}. ` +
              'Give the server a "prefix", or leave the tool out with "tools".',
          );
        }
        owners.set(name, source.label);
      }
    }
    return [...this.skills.values(), ...offers.flatMap(({ skills }) => skills)];
  }

  /** Its own skills are found without starting its sources. */
  async getSkill(name: string, audience: Audience): Promise<Skill> {
    const wanted = toolName(name);
    const skills = this.skills.has(wanted) ? [...this.skills.values()] : await this.currentSkills(audience);
    const skill = skills.find((each) => each.name === wanted);
    if (skill) return skill;
    throw unknownSkill(
      name,
      skills.map((each) => each.name),
    );
  }

  async closeSources(): Promise<void> {
    await Promise.all(this.sources.map((source) => source.close()));
  }

  /** The models to call. A test's stand-in replaces them all, and under a budget in dollars it costs what the first does. */
  modelsWith(standIn?: Model): Model[] {
    const [first] = this.models;
    if (!standIn || !first) return this.models;
    return [
      Model.of(
        standIn,
        this.#dollarCap || this.hooks.hasLimitsFunction ? { price: priceOf(uncheckedEndpointOf(first)) } : {},
      ),
    ];
  }

  /** Throws now what would otherwise fail the first turn. */
  check(standIn?: Model): void {
    for (const model of standIn ? [standIn] : this.models) endpointOf(model);
    for (const skill of this.skills.values()) skill.inputs;
    if (this.#dollarCap) this.assertPriced(this.#dollarCap);
  }

  /** A cap in dollars would never be reached if a model's price were unknown. */
  assertPriced(cap: string): void {
    const unpriced = this.models.find((model) => !priceOf(uncheckedEndpointOf(model)));
    if (!unpriced) return;
    throw new EvercrewError(
      'SETUP',
      `The agent "${this.name}" has ${cap}, but the price of its model "${unpriced.name}" is not known. ` +
        'Give the model the option price: { input, output }, in US dollars for a million tokens.',
    );
  }

  get #dollarCap(): string | undefined {
    if (this.hooks.usualLimits?.usdPerDay !== undefined) return 'userLimits.usdPerDay';
    const cap = (['turnUsd', 'jobUsd'] as const).find((each) => this.budget[each] !== undefined);
    return cap && `budget.${cap}`;
  }
}

/** An id is ASCII. Where that would drop letters of the name, a hash keeps different names apart. */
function idFrom(name: string): string {
  const plain = name.normalize('NFKD').replace(/\p{M}/gu, '').toLowerCase();
  const slug = plain.replace(/[^a-z0-9]+/g, '-').replace(/^-|-$/g, '');
  if (slug && slug.length <= 128 && !/[^\P{L}a-z]/u.test(plain)) return slug;
  return `${slug.slice(0, 100) || 'agent'}-${createHash('sha256').update(name.normalize()).digest('hex').slice(0, 8)}`;
}
