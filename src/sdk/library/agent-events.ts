import { messageOf } from '../../protocol/errors.ts';
import type { AgentEvent, ApprovalEvents, WorkerEvents } from '../../protocol/events.ts';
import type { Plan, TaskStatus } from '../../protocol/plan.ts';
import type { AgentBinding } from './binding.ts';
import { type Emitter, emitSafely } from './emitter.ts';
import type { Engine } from './engine.ts';

type WorkEvents = WorkerEvents & ApprovalEvents;

/** What an agent emits: the events of its jobs, of its approvals, and of its chats' plans. */
export type AgentEvents = {
  [Name in keyof WorkEvents]: [event: Omit<WorkEvents[Name], 'ref'> & { chatId?: string; user?: string }];
} & {
  TasksAdded: [tasksList: Plan, tasks: Plan];
  SubTasksAdded: [taskId: string, subTasksList: Plan, tasks: Plan];
  TasksUpdated: [taskId: string, status: TaskStatus, tasks: Plan];
  TasksCompleted: [tasks: Plan];
  TasksCleared: [tasks: Plan];
  /** A run of a skill in this process has failed. `error` is the very value that it threw. It is not stored. */
  SkillFailed: [event: { name: string; error: unknown; attempt: number; chatId?: string; jobId?: string }];
};

/** @internal Emits the agent's undelivered events, and then new ones as they happen, until the binding closes. */
export async function relayEvents(binding: AgentBinding, emitter: Emitter<AgentEvents>): Promise<void> {
  let stopListening = () => {};
  try {
    const engine = await binding.ready;
    stopListening = engine.runtime.store.facts.listen((fact) => {
      if (fact.kind !== 'skill-try' || fact.outcome !== 'error' || fact.thread.agent !== binding.agent.id) return;
      const { skill: name, error, attempt, thread } = fact;
      const place = thread.kind === 'job' ? { jobId: thread.id } : { chatId: thread.id };
      emitSafely<AgentEvents, 'SkillFailed'>(emitter, 'SkillFailed', { name, error, attempt, ...place });
    });
    for await (const event of engine.cursors.agentEvents(binding.agent.id, binding.signal)) {
      const args = (await argumentsOf(engine, event)) as AgentEvents[keyof AgentEvents];
      if (binding.signal.aborted) return;
      emitSafely<AgentEvents, keyof AgentEvents>(emitter, event.name, ...args);
      await engine.cursors.markAgentEvent(binding.agent.id, event.id);
    }
  } catch (error) {
    if (!binding.signal.aborted)
      console.error(`evercrew: the events of "${binding.agent.name}" have stopped: ${messageOf(error)}`);
  } finally {
    stopListening();
  }
}

async function argumentsOf({ ops }: Engine, { name, data }: AgentEvent): Promise<unknown[]> {
  switch (name) {
    case 'TasksAdded':
      return [data.tasksList, data.tasks];
    case 'SubTasksAdded':
      return [data.taskId, data.subTasksList, data.tasks];
    case 'TasksUpdated':
      return [data.taskId, data.status, data.tasks];
    case 'TasksCompleted':
    case 'TasksCleared':
      return [data.tasks];
    case 'WorkerCompleted': {
      const { agent: _, ref, ...event } = data;
      // Falls back to the preview if the full value is gone because the chat has been deleted.
      const job = ref ? await ops.getJob(event.jobId).catch(() => undefined) : undefined;
      return [
        { ...event, ...(job && { result: job.result }), ...(job?.output !== undefined && { output: job.output }) },
      ];
    }
    case 'ApprovalRequested': {
      const { agent: _, ref, ...event } = data;
      return [{ ...event, arguments: ref ? await ops.getValue(ref).catch(() => event.arguments) : event.arguments }];
    }
    default: {
      const { agent: _, ...event } = data;
      return [event];
    }
  }
}
