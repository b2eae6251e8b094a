import { z } from 'zod';
import { isRecord } from '../../protocol/json.ts';
import { type Plan, type PlanTask, TASK_STATUSES } from '../../protocol/plan.ts';
import { type BuiltIn, builtIn } from '../agents/built-in-skill.ts';
import { addSubTasks, addTasks, clearPlan, completePlan, updateTask } from './plans.ts';

const Fields = z.object({
  description: z.string().min(1),
  summary: z.string().optional().describe('A few words, for a checklist.'),
  status: z.enum(TASK_STATUSES).default('planned'),
});
const Subtask = z.preprocess(asTask, Fields);
const Task = z.preprocess(asTask, Fields.extend({ subtasks: mapOf(Subtask).optional() }));

/** Models number their tasks, and then forget the quotes. */
const taskId = (description: string) =>
  z.preprocess((id) => (typeof id === 'number' ? String(id) : id), z.string().describe(description));

export const PLANNER_SKILLS: BuiltIn[] = [
  builtIn(
    '_sre_Plan_Tasks',
    'Adds tasks to the plan.',
    z.object({ tasksList: nonEmpty(mapOf(Task)).describe('Tasks by id, such as {"1": {"description": "…"}}.') }),
    async (tx, chat, { tasksList }) => ({ tasks: await addTasks(tx, chat, tasksList) }),
  ),
  builtIn(
    '_sre_AddSubTasks',
    'Breaks a task of the plan down into subtasks.',
    z.object({
      taskId: taskId('The task to break down.'),
      subTasksList: nonEmpty(mapOf(Subtask)).describe('Subtasks by id, such as {"a": {"description": "…"}}.'),
    }),
    async (tx, chat, args) => ({ tasks: await addSubTasks(tx, chat, args.taskId, args.subTasksList) }),
  ),
  builtIn(
    '_sre_UpdateTasks',
    "Sets a task's status.",
    z.object({ taskId: taskId('A task\'s id, or "parent.sub" for a subtask.'), status: z.enum(TASK_STATUSES) }),
    async (tx, chat, args) => ({ tasks: await updateTask(tx, chat, args.taskId, args.status) }),
  ),
  builtIn(
    '_sre_TasksCompleted',
    'Confirms that the whole plan is done, or says which tasks are open.',
    z.object({}),
    async (tx, chat) => ({
      tasks: await completePlan(tx, chat),
    }),
  ),
  builtIn('_sre_clearTasks', 'Removes every task from the plan.', z.object({}), async (tx, chat) => ({
    tasks: await clearPlan(tx, chat),
  })),
];

function asTask(task: unknown): unknown {
  return typeof task === 'string' ? { description: task } : task;
}

function mapOf(task: z.ZodType<PlanTask>): z.ZodType<Plan> {
  return z.preprocess(asMap, z.record(z.string(), task));
}

function nonEmpty(plan: z.ZodType<Plan>): z.ZodType<Plan> {
  return plan.refine((tasks) => Object.keys(tasks).length > 0, 'must hold at least one task');
}

/** Besides a map, takes its JSON text, or a list whose tasks have an `id` or else are numbered from 1. */
function asMap(tasks: unknown): unknown {
  if (Array.isArray(tasks)) {
    return Object.fromEntries(tasks.map((task, index) => [(isRecord(task) && task.id) || index + 1, task]));
  }
  try {
    return typeof tasks === 'string' ? asMap(JSON.parse(tasks)) : tasks;
  } catch {
    return tasks;
  }
}
