import type { StreamEvent } from '../../protocol/events.ts';
import { isFinal, type JobStatus } from '../../protocol/job.ts';

/** What is under way in a chat, by its events from the very first. */
export class Progress {
  turnId?: string;
  readonly #jobs = new Map<string, JobStatus>();
  /** The jobs whose question or ending the agent has yet to tell. */
  readonly #untold = new Set<string>();
  readonly #ended = new Set<string>();

  /** Whether nothing can move without a person. */
  get isAtRest(): boolean {
    const isMoving = [...this.#jobs.values()].some((status) => status !== 'waiting_for_input');
    return this.turnId === undefined && this.#untold.size === 0 && !isMoving;
  }

  hasEnded(turnId: string): boolean {
    return this.#ended.has(turnId);
  }

  take({ name, data }: StreamEvent): void {
    if (name === 'start') {
      this.turnId = data.turnId;
      if (data.cause === 'job') this.#untold.clear();
    } else if (name === 'end') {
      this.turnId = undefined;
      this.#ended.add(data.turnId);
    } else if (name === 'WorkerDispatched') {
      this.#jobs.set(data.jobId, 'running');
    } else if (name === 'WorkerStatusChanged') {
      const { jobId, status } = data;
      if (isFinal(status)) this.#jobs.delete(jobId);
      else this.#jobs.set(jobId, status);
      if (['waiting_for_input', 'completed', 'failed'].includes(status)) this.#untold.add(jobId);
      else this.#untold.delete(jobId);
    }
  }
}
