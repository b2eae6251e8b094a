import type { StreamEvent } from '../../protocol/events.ts';
import { isFinal } from '../../protocol/job.ts';
import type { JobInfo } from '../../protocol/resources.ts';
import type { Client } from '../client/client.ts';
import { describeWait } from '../describe.ts';
import { yellow } from '../style.ts';
import type { Note } from '../terminal/output.ts';
import { duration, oneLine } from '../text.ts';

export type OpenJob = Pick<JobInfo, 'id' | 'task' | 'status' | 'createdAt' | 'currentStep' | 'waitingFor'> & {
  /** What it needs, while it waits for input. */
  need?: 'answer' | 'approval';
};

const ORDER = ['waiting_for_input', 'running', 'queued'];

/** A chat's unfinished jobs, with a line for each. */
export class JobBoard {
  readonly #jobs: Map<string, OpenJob>;

  constructor(jobs: JobInfo[]) {
    const open = jobs.filter(({ status }) => !isFinal(status));
    this.#jobs = new Map(open.map((job) => [job.id, { ...job, need: job.pendingQuestion ? 'answer' : 'approval' }]));
  }

  /** Those that need a person come first. */
  get jobs(): OpenJob[] {
    return [...this.#jobs.values()].sort((a, b) => ORDER.indexOf(a.status) - ORDER.indexOf(b.status));
  }

  handle({ name, data }: StreamEvent): void {
    if (name === 'WorkerDispatched') {
      this.#jobs.set(data.jobId, { id: data.jobId, task: data.task, status: 'running', createdAt: Date.now() });
    } else if (name === 'WorkerQuestion' || name === 'ApprovalRequested') {
      const job = this.#jobs.get(data.jobId ?? '');
      if (job) job.need = name === 'WorkerQuestion' ? 'answer' : 'approval';
    } else if (name === 'WorkerStatusChanged') {
      const job = this.#jobs.get(data.jobId);
      if (isFinal(data.status)) this.#jobs.delete(data.jobId);
      else if (job) Object.assign(job, { status: data.status, currentStep: undefined, waitingFor: undefined });
    }
  }

  /** Asks what each running job is doing, which a chat's stream does not report. */
  async refresh(client: Client, chat: string): Promise<void> {
    if (!this.jobs.some(({ status }) => status === 'running')) return;
    const { items } = await client.listJobs({ chat, status: 'running' });
    for (const { id, currentStep, waitingFor } of items) {
      const job = this.#jobs.get(id);
      if (job?.status === 'running') Object.assign(job, { currentStep, waitingFor });
    }
  }

  status(): Note[] {
    return this.jobs.map(({ id, task, status, createdAt, currentStep, waitingFor, need }) => {
      const line = (state: string) => `${id} · ${state} · ${oneLine(task.slice(0, 500))}`;
      if (status === 'waiting_for_input') return { mark: '?', text: line(`needs your ${need}`), paint: yellow };
      if (status === 'queued') return { mark: '…', text: line('queued') };
      if (waitingFor) return { text: line(describeWait(waitingFor)), paint: yellow };
      return { text: line(`${duration(Date.now() - createdAt)} · ${currentStep ?? 'Thinking'}`) };
    });
  }
}
