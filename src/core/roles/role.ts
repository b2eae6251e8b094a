import type { AgentDefinition } from '../../agent/definition.ts';
import { endpointOf } from '../../agent/models/endpoint.ts';
import type { Model } from '../../agent/models/model.ts';
import { toolLimitProblem } from '../../agent/models/tool-limit.ts';
import { unknownSkill } from '../../agent/skills/run-skill.ts';
import type { Audience, Skill } from '../../agent/skills/skill.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import {
  DISPATCHER_INSTRUCTIONS,
  PLANNER_INSTRUCTIONS,
  PLANNING_DISPATCHER_INSTRUCTIONS,
  WORKER_INSTRUCTIONS,
} from '../../protocol/prompts.ts';
import { joinTexts } from '../../protocol/text.ts';
import type { Store } from '../../store/store.ts';
import type { Thread } from '../../store/tables.ts';
import type { BuiltIn } from '../agents/built-in-skill.ts';
import { jobSkills } from '../jobs/skills.ts';
import { recallMemories } from '../memories/memories.ts';
import { MEMORY_SKILLS } from '../memories/skills.ts';
import { PLANNER_SKILLS } from '../plans/skills.ts';
import { schedulePrompt, scheduleSkills } from '../schedules/skills.ts';
import { audienceOf } from './audience.ts';

export interface Role {
  system: string;
  skills: (Skill | BuiltIn)[];
}

interface Scope {
  store: Store;
  agent: AgentDefinition;
  peerSkill?: Skill;
}

/** The system prompt and the skills that an agent has in a chat or in a job. `memoryChars` is the room for its user's facts. */
export async function roleOf(
  scope: Scope,
  thread: Thread,
  { memoryChars, hasFiles }: { memoryChars: number; hasFiles: boolean },
): Promise<Role> {
  if (thread.kind === 'request') return { system: '', skills: [] };
  const { store, agent } = scope;
  const { hooks, modes } = agent;
  const { user } = thread;
  const all = await allSkills(scope, thread, hasFiles);
  const isPersonal = hooks.hasBehaviorFunction || hooks.hasContextSchema || hooks.hasSchedules || all.some(hasSwitch);
  const audience = isPersonal ? await audienceOf(store, agent, thread) : {};
  const plans = thread.kind === 'chat' && modes.has('planner');
  const dispatches = thread.kind === 'chat' && modes.has('worker');
  return {
    system: joinTexts(
      await hooks.behavior(audience),
      thread.kind === 'job' ? WORKER_INSTRUCTIONS : '',
      plans ? PLANNER_INSTRUCTIONS : '',
      dispatches ? DISPATCHER_INSTRUCTIONS : '',
      plans && dispatches ? PLANNING_DISPATCHER_INSTRUCTIONS : '',
      thread.kind === 'chat' && hooks.hasSchedules ? schedulePrompt(await hooks.timeZone(audience), Date.now()) : '',
      // Last, so that a new fact spoils as little of the provider's cache as it can.
      agent.memory && user !== null
        ? await store.read(({ db }) => recallMemories(db, user, agent.id, memoryChars))
        : '',
    ),
    skills: await onlyEnabled(agent, all, audience),
  };
}

/** The skill that a model has called. One that is off for this user is refused as one that does not exist is. */
export async function skillNamed(scope: Scope, thread: Thread, name: string): Promise<Skill | BuiltIn> {
  const { store, agent } = scope;
  const all = thread.kind === 'request' ? [] : await allSkills(scope, thread);
  const enabled = async (skills: Role['skills']) =>
    skills.some(hasSwitch) ? onlyEnabled(agent, skills, await audienceOf(store, agent, thread)) : skills;
  const [skill] = await enabled(all.filter((each) => each.name === name));
  if (skill) return skill;
  throw unknownSkill(
    name,
    (await enabled(all)).map((each) => each.name),
  );
}

async function allSkills({ store, agent, peerSkill }: Scope, thread: Thread, hasFiles = true): Promise<Role['skills']> {
  const { kind, user } = thread;
  const audience = agent.sources.some(({ isPersonal }) => isPersonal) ? await audienceOf(store, agent, thread) : {};
  // An MCP server may list its tools in a new order each time, which would spoil the provider's cache.
  const mcpSkills = (await agent.currentSkills(audience)).filter(({ name }) => !agent.skills.has(name));
  mcpSkills.sort((a, b) => (a.name < b.name ? -1 : 1));
  return [
    ...agent.skills.values(),
    ...mcpSkills,
    ...(peerSkill ? [peerSkill] : []),
    ...(kind === 'chat' ? builtInsOf(agent, hasFiles) : []),
    ...(agent.memory && user !== null ? MEMORY_SKILLS : []),
  ];
}

function hasSwitch(skill: Skill | BuiltIn): boolean {
  return 'enabled' in skill && skill.enabled !== undefined;
}

async function onlyEnabled({ hooks }: AgentDefinition, skills: Role['skills'], audience: Audience) {
  const verdicts = await Promise.all(skills.map((skill) => 'run' in skill || hooks.isEnabled(skill, audience)));
  return skills.filter((_, index) => verdicts[index]);
}

/** Throws now what would otherwise fail the first turn. The tools of MCP servers are counted once they are known. */
export function checkSetUp(agent: AgentDefinition, standIn?: Model): void {
  agent.check(standIn);
  // Skills that can be switched off are counted in each request, since it may be that no user has them all.
  const always = [...agent.skills.values(), ...builtInsOf(agent), ...(agent.memory ? MEMORY_SKILLS : [])];
  const tools = always.filter((skill) => !hasSwitch(skill)).length + Number(agent.peers.length > 0);
  for (const model of agent.modelsWith(standIn)) {
    const problem = toolLimitProblem(endpointOf(model), tools);
    if (problem) throw new EvercrewError('SETUP', problem);
  }
}

function builtInsOf(agent: AgentDefinition, hasFiles = true): BuiltIn[] {
  const { modes, hooks } = agent;
  const zoneOf = async (store: Store, chat: Thread) => hooks.timeZone(await audienceOf(store, agent, chat));
  return [
    ...(modes.has('planner') ? PLANNER_SKILLS : []),
    ...(modes.has('worker') ? jobSkills(agent, hasFiles) : []),
    ...(hooks.hasSchedules ? scheduleSkills(zoneOf) : []),
  ];
}
