import { Agent, TAgentMode } from 'evercrew';

const agent = new Agent({ name: 'fuzz', model: 'scripted', mode: TAgentMode.WORKER });
agent.addSkill({ name: 'guarded', description: 'Needs a person.', needsApproval: true, process: () => 'Done.' });

export default agent;
