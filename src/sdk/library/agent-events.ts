import { messageOf } from '../../protocol/errors.ts';
import type { AgentEvent, ApprovalEvents, WorkerEvents } from '../../protocol/events.ts';
import type { Plan, TaskStatus } from '../../protocol/plan.ts';
import { type Emitter, tell } from './emitter.ts';
import type { Engine } from './engine.ts';
import type { Link } from './link.ts';

type WorkEvents = WorkerEvents & ApprovalEvents;

/** What an agent emits: the events of its jobs, of its approvals, and of its chats' plans. */
export type AgentEvents = {
  [Name in keyof WorkEvents]: [event: Omit<WorkEvents[Name], 'ref'> & { chatId?: string }];
} & {
  TasksAdded: [tasksList: Plan, tasks: Plan];
  SubTasksAdded: [taskId: string, subTasksList: Plan, tasks: Plan];
  TasksUpdated: [taskId: string, status: TaskStatus, tasks: Plan];
  TasksCompleted: [tasks: Plan];
  TasksCleared: [tasks: Plan];
};

/** @internal Tells an agent's listeners what none has heard yet, and then what happens, until the link closes. */
export async function relayEvents(link: Link, emitter: Emitter<AgentEvents>): Promise<void> {
  try {
    const engine = await link.ready;
    for await (const event of engine.cursors.agentEvents(link.agent.id, link.signal)) {
      const args = (await argumentsOf(engine, event)) as AgentEvents[keyof AgentEvents];
      if (link.signal.aborted) return;
      tell<AgentEvents, keyof AgentEvents>(emitter, event.name, ...args);
      await engine.cursors.markAgentEvent(link.agent.id, event.id);
    }
  } catch (error) {
    if (!link.signal.aborted)
      console.error(`evercrew: the events of "${link.agent.name}" have stopped: ${messageOf(error)}`);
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
      // The preview stands in if the chat has been deleted since.
      return [{ ...event, result: ref ? await ops.getValue(ref).catch(() => event.result) : event.result }];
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
