import type { WorkflowStartOptions } from '@temporalio/client';
import { progressOf, requestOf } from '../mail/settle.ts';
import {
  jobSummary,
  LLM_AGENT,
  type RequestInput,
  SHARED_QUEUE,
  searchAttributes,
  WORKFLOW_TASK_TIMEOUT_MS,
  type WorkflowInput,
} from '../protocol/temporal.ts';
import { cut, summarize } from '../protocol/text.ts';
import { unpack } from '../store/packed.ts';
import { jobStateOf } from '../store/rows.ts';
import type { Db } from '../store/store.ts';
import type { Thread } from '../store/tables.ts';

/** How to start a thread's workflow. Only a chat's can be started again once it has closed. */
export async function startOptions(db: Db, thread: Thread, isSearchable: boolean): Promise<WorkflowStartOptions> {
  const { input, summary, status } = await describe(db, thread);
  const isChat = thread.kind === 'chat';
  const attributes = {
    EvercrewAgent: input.agent,
    EvercrewChat: isChat ? thread.id : undefined,
    EvercrewStatus: status,
  };
  return {
    workflowId: thread.workflow_id,
    taskQueue: SHARED_QUEUE,
    args: [input],
    workflowTaskTimeout: WORKFLOW_TASK_TIMEOUT_MS,
    workflowIdReusePolicy: isChat ? 'ALLOW_DUPLICATE' : 'REJECT_DUPLICATE',
    staticSummary: summary,
    typedSearchAttributes: isSearchable ? searchAttributes(attributes) : undefined,
  };
}

async function describe(db: Db, { kind, n, id, agent }: Thread) {
  const input: WorkflowInput = { id, agent };
  if (kind === 'chat') return { input, summary: summarize(`Chat with ${agent}`), status: 'open' };
  if (kind === 'job') {
    const { task, status } = await jobStateOf(db, n);
    return { input, summary: jobSummary(agent, task), status };
  }

  const request = await requestOf(db, n);
  const { name, type } = unpack(request.target);
  const caller = unpack(request.caller);
  const tasks = db
    .selectFrom('inbox')
    .select('seq')
    .where((eb) => eb.and({ thread: n, kind: 'task' }));
  const task = agent === LLM_AGENT ? await tasks.executeTakeFirst() : undefined;
  // Even if it has been settled meanwhile: the signal that says so is next in line, and belongs in the history.
  const { attempt, dueAt } = progressOf(request);
  const own: RequestInput = {
    id,
    // Temporal's database takes no NUL in a search attribute.
    agent: agent || cut(name, 200).replace(/[\p{Cc}\p{Cs}]/gu, ' '),
    caller,
    status: 'running',
    attempt,
    dueAt,
    position: task && { turn: task.seq, step: 0 },
  };
  return { input: own, summary: summarize(`${caller ?? 'A client'} asks ${name}: ${type}`), status: 'running' };
}
