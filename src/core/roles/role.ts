import type { AgentDefinition } from '../../agent/definition.ts';
import { endpointOf } from '../../agent/models/endpoint.ts';
import type { Model } from '../../agent/models/model.ts';
import { toolLimitProblem } from '../../agent/models/tool-limit.ts';
import type { Skill } from '../../agent/skills/skill.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import {
  DISPATCHER_INSTRUCTIONS,
  PLANNER_INSTRUCTIONS,
  PLANNING_DISPATCHER_INSTRUCTIONS,
  WORKER_INSTRUCTIONS,
} from '../../protocol/prompts.ts';
import { joinTexts } from '../../protocol/text.ts';
import type { Thread } from '../../store/tables.ts';
import type { BuiltIn } from '../agents/built-in-skill.ts';
import { DISPATCH_SKILL, JOB_SKILLS, PLANNED_DISPATCH_SKILL } from '../jobs/skills.ts';
import { PLANNER_SKILLS } from '../plans/skills.ts';

export interface Role {
  system: string;
  skills: (Skill | BuiltIn)[];
}

/** The system prompt and the skills that an agent has in a chat or in a job. */
export async function roleOf(
  { agent, peerSkill }: { agent: AgentDefinition; peerSkill?: Skill },
  kind: Thread['kind'],
): Promise<Role> {
  if (kind === 'request') return { system: '', skills: [] };
  // An MCP server may list its tools in a new order each time, which would spoil the provider's cache.
  const mcpSkills = (await agent.currentSkills()).filter(({ name }) => !agent.skills.has(name));
  mcpSkills.sort((a, b) => (a.name < b.name ? -1 : 1));
  const own = [...agent.skills.values(), ...mcpSkills, ...(peerSkill ? [peerSkill] : [])];
  if (kind === 'job') return { system: joinTexts(agent.behavior, WORKER_INSTRUCTIONS), skills: own };

  const plans = agent.modes.has('planner');
  const dispatches = agent.modes.has('worker');
  return {
    system: joinTexts(
      agent.behavior,
      plans ? PLANNER_INSTRUCTIONS : '',
      dispatches ? DISPATCHER_INSTRUCTIONS : '',
      plans && dispatches ? PLANNING_DISPATCHER_INSTRUCTIONS : '',
    ),
    skills: [...own, ...builtInsOf(agent)],
  };
}

/** Throws now what would otherwise fail the first turn. The tools of MCP servers are counted once they are known. */
export function checkSetUp(agent: AgentDefinition, standIn?: Model): void {
  agent.check(standIn);
  const tools = agent.skills.size + Number(agent.peers.length > 0) + builtInsOf(agent).length;
  for (const model of agent.modelsWith(standIn)) {
    const problem = toolLimitProblem(endpointOf(model), tools);
    if (problem) throw new EvercrewError('SETUP', problem);
  }
}

function builtInsOf({ modes }: AgentDefinition): BuiltIn[] {
  const plans = modes.has('planner');
  return [
    ...(plans ? PLANNER_SKILLS : []),
    ...(modes.has('worker') ? [plans ? PLANNED_DISPATCH_SKILL : DISPATCH_SKILL, ...JOB_SKILLS] : []),
  ];
}
