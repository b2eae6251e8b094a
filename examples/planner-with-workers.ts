// The agent makes a plan and gives each task to a worker. A task's status follows its job.
// Run it with: npx jiti examples/planner-with-workers.ts
import { Agent, type Plan, TAgentMode } from 'evercrew';
import { z } from 'zod';
import { chooseModel } from './choose-model.ts';
import { salesStandIn } from './stand-ins.ts';

const SALES = { north: [120, 135, 160], south: [210, 190, 185] };

const agent = new Agent({
  name: 'Sales Analyst',
  behavior: 'You analyse sales. Plan one task for each region, and give each task to a worker of its own.',
  mode: [TAgentMode.PLANNER, TAgentMode.WORKER],
  model: await chooseModel(salesStandIn),
});

agent.addSkill({
  name: 'monthly_sales',
  description: 'Gives the units that a region sold in each month of the last quarter.',
  inputs: z.object({ region: z.enum(['north', 'south']) }),
  process: ({ region }) => SALES[region],
});

function show(plan: Plan) {
  const marks = { planned: '[ ]', ongoing: '[~]', completed: '[x]' };
  const tasks = Object.values(plan).map(({ status, description }) => `${marks[status]} ${description}`);
  console.log(tasks.join('   '));
}

agent.on('TasksAdded', (_added, plan) => show(plan));
agent.on('TasksUpdated', (_taskId, _status, plan) => show(plan));
agent.on('TasksCompleted', () => console.log('The plan is done.'));

// In worker mode, this gives the agent's last reply: the one after its jobs have reported.
console.log(await agent.prompt('Compare the sales of the north and the south in the last quarter.'));
