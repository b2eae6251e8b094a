export const TASK_STATUSES = ['planned', 'ongoing', 'completed'] as const;
export type TaskStatus = (typeof TASK_STATUSES)[number];

export interface PlanTask {
  description: string;
  summary?: string;
  status: TaskStatus;
  subtasks?: Plan;
}

/** Tasks by id. */
export type Plan = { [id: string]: PlanTask };

/** Every task and subtask, the latter as `parent.sub`. */
export function tasksOf(plan: Plan): [id: string, task: PlanTask][] {
  return Object.entries(plan).flatMap(([id, task]): [string, PlanTask][] => [
    [id, task],
    ...tasksOf(task.subtasks ?? {}).map(([sub, subtask]): [string, PlanTask] => [`${id}.${sub}`, subtask]),
  ]);
}

/** Models often number the subtasks of "1" as "1.1" and "1.2", so a subtask's own id is accepted where it is unique. */
export function findTask(plan: Plan, id: string): PlanTask | undefined {
  const exact = tasksOf(plan).find(([path]) => path === id);
  if (exact) return exact[1];
  const owners = Object.values(plan).filter(({ subtasks = {} }) => Object.hasOwn(subtasks, id));
  return owners.length === 1 ? owners[0]?.subtasks?.[id] : undefined;
}
