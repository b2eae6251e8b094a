import { WorkflowExecutionAlreadyStartedError } from '@temporalio/common';
import { startChild } from '@temporalio/workflow';
import { isFinal, type JobStatus } from '../src/protocol/job.ts';
import {
  type JobBrief,
  jobSummary,
  searchAttributes,
  WORKFLOW_TASK_TIMEOUT_MS,
  type WorkflowInput,
} from '../src/protocol/temporal.ts';
import { isSearchable } from './run.ts';

/** The jobs of one chat, and the starting of their workflows. */
export class ChatJobs {
  readonly #chat: WorkflowInput;
  readonly #jobs = new Map<string, JobBrief>();
  #starting = 0;

  constructor(chat: WorkflowInput) {
    this.#chat = chat;
  }

  get all(): JobBrief[] {
    return [...this.#jobs.values()];
  }

  get unfinished(): number {
    return this.all.filter((job) => !isFinal(job.status)).length;
  }

  /** False while a child is being started: one that has not started when its parent's run ends is dropped. */
  get settled(): boolean {
    return this.#starting === 0;
  }

  add(job: JobBrief): void {
    this.#jobs.set(job.id, job);
  }

  update(id: string, status: JobStatus): void {
    const job = this.#jobs.get(id);
    if (job) job.status = status;
  }

  /** A job outlives the run that started it, and reports to whichever run there is by then. */
  async start(job: JobBrief): Promise<void> {
    const { id: chatId, agent } = this.#chat;
    this.#starting++;
    try {
      await startChild('job', {
        workflowId: job.workflowId,
        args: [{ id: job.id, agent } satisfies WorkflowInput],
        parentClosePolicy: 'ABANDON',
        cancellationType: 'ABANDON',
        workflowIdReusePolicy: 'REJECT_DUPLICATE',
        workflowTaskTimeout: WORKFLOW_TASK_TIMEOUT_MS,
        staticSummary: jobSummary(agent, job.task),
        typedSearchAttributes: isSearchable()
          ? searchAttributes({ EvercrewAgent: agent, EvercrewChat: chatId, EvercrewStatus: job.status })
          : undefined,
      });
    } catch (error) {
      if (!(error instanceof WorkflowExecutionAlreadyStartedError)) throw error;
    } finally {
      this.#starting--;
    }
  }
}
