// The agent that the demo serves. Each run of a skill leaves a line in a file, where a second run could not hide.
import { appendFileSync } from 'node:fs';
import { Agent, type SkillOptions, TAgentMode } from 'evercrew';
import { addFileSkills } from '../../examples/file-skills/index.ts';

const agent = new Agent({ name: 'Assistant', mode: TAgentMode.WORKER, model: 'scripted-demo' });

function addSkill<Args>(skill: SkillOptions<Args>) {
  return agent.addSkill<Args>({
    ...skill,
    process(args, context) {
      appendFileSync('.skill-runs', `${skill.name} ${JSON.stringify(args)}\n`);
      return skill.process(args, context);
    },
  });
}

addFileSkills({ addSkill }, process.cwd());

export default agent;
