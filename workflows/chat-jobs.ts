import { isFinal, type JobStatus } from '../src/protocol/job.ts';
import { type JobBrief, jobSummary, type WorkflowInput } from '../src/protocol/temporal.ts';
import { launch } from './launch.ts';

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
    // A report that was held in the backlog may come after the one that tells of the job's end.
    if (job && !isFinal(job.status)) job.status = status;
  }

  async start(job: JobBrief): Promise<void> {
    const { id: chatId } = this.#chat;
    const { agent = this.#chat.agent } = job;
    this.#starting++;
    try {
      const summary = jobSummary(agent, job.task);
      await launch({
        type: 'job',
        workflowId: job.workflowId,
        input: { id: job.id, agent },
        summary,
        status: job.status,
        chatId,
      });
    } finally {
      this.#starting--;
    }
  }
}
