import type { AgentDefinition } from '../agent/definition.ts';
import type { Skill } from '../agent/skill.ts';
import {
  DISPATCHER_INSTRUCTIONS,
  PLANNER_INSTRUCTIONS,
  PLANNING_DISPATCHER_INSTRUCTIONS,
  WORKER_INSTRUCTIONS,
} from '../protocol/prompts.ts';
import { joinTexts } from '../protocol/text.ts';
import type { Thread } from '../store/tables.ts';
import type { BuiltIn } from './built-in.ts';
import { PLANNER_SKILLS } from './planner.ts';
import { DISPATCH_SKILL, JOB_SKILLS, PLANNED_DISPATCH_SKILL } from './worker.ts';

export interface Role {
  system: string;
  skills: (Skill | BuiltIn)[];
}

/** What an agent is told, and can do, in a chat or in a job. */
export async function roleOf(
  { agent, peerSkill }: { agent: AgentDefinition; peerSkill?: Skill },
  kind: Thread['kind'],
): Promise<Role> {
  if (kind === 'request') return { system: '', skills: [] };
  const own = [...(await agent.currentSkills()), ...(peerSkill ? [peerSkill] : [])];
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
    skills: [
      ...own,
      ...(plans ? PLANNER_SKILLS : []),
      ...(dispatches ? [plans ? PLANNED_DISPATCH_SKILL : DISPATCH_SKILL, ...JOB_SKILLS] : []),
    ],
  };
}
