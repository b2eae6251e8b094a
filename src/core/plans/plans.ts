import { EvercrewError } from '../../protocol/errors.ts';
import type { PlanEvent } from '../../protocol/events.ts';
import { findTask, type Plan, type PlanTask, type TaskStatus, tasksOf } from '../../protocol/plan.ts';
import { pack } from '../../store/packed.ts';
import { planOf } from '../../store/rows.ts';
import type { Tx } from '../../store/store.ts';
import type { Thread } from '../../store/tables.ts';
import { emitAgentEvent } from '../threads/events.ts';

/** A task whose id is already in the plan replaces the one there. */
export async function addTasks(tx: Tx, chat: Thread, tasksList: Plan): Promise<Plan> {
  const tasks = { ...(await planOf(tx.db, chat.n)), ...tasksList };
  return save(tx, chat, { name: 'TasksAdded', data: { tasksList, tasks } });
}

export async function addSubTasks(tx: Tx, chat: Thread, taskId: string, subTasksList: Plan): Promise<Plan> {
  const tasks = await planOf(tx.db, chat.n);
  const task = getTask(tasks, taskId);
  task.subtasks = { ...task.subtasks, ...subTasksList };
  return save(tx, chat, { name: 'SubTasksAdded', data: { taskId, subTasksList, tasks } });
}

export async function updateTask(tx: Tx, chat: Thread, taskId: string, status: TaskStatus): Promise<Plan> {
  const tasks = await planOf(tx.db, chat.n);
  getTask(tasks, taskId).status = status;
  return save(tx, chat, { name: 'TasksUpdated', data: { taskId, status, tasks } });
}

/** Like `updateTask`, for a job whose task may have left the plan since. */
export async function syncPlanTask(tx: Tx, chat: Thread, taskId: string, status: TaskStatus): Promise<void> {
  const task = findTask(await planOf(tx.db, chat.n), taskId);
  if (task && task.status !== status) await updateTask(tx, chat, taskId, status);
}

export async function completePlan(tx: Tx, chat: Thread): Promise<Plan> {
  const tasks = await planOf(tx.db, chat.n);
  const all = tasksOf(tasks);
  if (all.length === 0) throw new EvercrewError('CONFLICT', 'There is no plan.');
  const open = all.filter(([, task]) => task.status !== 'completed').map(([id, task]) => `${id} (${task.status})`);
  if (open.length > 0) throw new EvercrewError('CONFLICT', `These tasks are still open: ${open.join(', ')}.`);
  return save(tx, chat, { name: 'TasksCompleted', data: { tasks } });
}

/**
 * Also unlinks jobs from their plan tasks. Otherwise a job could update a task of the next plan that has the same id.
 */
export async function clearPlan(tx: Tx, chat: Thread): Promise<Plan> {
  const following = tx.db.updateTable('jobs').where('chat', '=', chat.n).where('plan_task', 'is not', null);
  await following.set({ plan_task: null }).execute();
  return save(tx, chat, { name: 'TasksCleared', data: { tasks: {} } });
}

export function getTask(plan: Plan, taskId: string): PlanTask {
  const task = findTask(plan, taskId);
  if (task) return task;
  const ids = tasksOf(plan).map(([id]) => id);
  const known = ids.length > 0 ? `Its tasks are: ${ids.join(', ')}.` : 'It is empty.';
  throw new EvercrewError('NOT_FOUND', `The plan has no task ${JSON.stringify(taskId)}. ${known}`);
}

async function save(tx: Tx, chat: Thread, event: PlanEvent): Promise<Plan> {
  const { tasks } = event.data;
  await tx.db
    .updateTable('threads')
    .set({ plan: pack(tasks) })
    .where('n', '=', chat.n)
    .execute();
  await emitAgentEvent(tx, { agent: chat.agent, user: chat.user, chat: chat.n, chatId: chat.id }, event);
  return tasks;
}
