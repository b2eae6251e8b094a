import type { StreamEvent } from '../../protocol/events.ts';
import { isFinal, type JobStatus } from '../../protocol/job.ts';

/** What is under way in a chat, by its events from the very first. */
export class Progress {
  turnId?: string;
  lastEventId = 0;
  readonly #jobs = new Map<string, JobStatus>();
  /** The jobs whose question or ending the agent has yet to relay to the user. */
  readonly #unrelayed = new Set<string>();
  readonly #ended = new Set<string>();
  /** The open approvals, each with its job unless it is the turn's own. */
  readonly #approvals = new Map<string, string | undefined>();
  #openCalls = 0;

  /** Whether nothing can move without a person. */
  get isQuiescent(): boolean {
    const hasActiveJob = [...this.#jobs.values()].some((status) => status !== 'waiting_for_input');
    return !hasActiveJob && (this.isBlockedOnApproval || (this.turnId === undefined && this.#unrelayed.size === 0));
  }

  /** Whether all that is left of the running turn's calls waits for approval. */
  get isBlockedOnApproval(): boolean {
    const own = [...this.#approvals.values()].filter((jobId) => jobId === undefined).length;
    return own > 0 && own >= this.#openCalls;
  }

  get needsApproval(): boolean {
    return this.#approvals.size > 0;
  }

  hasJob(jobId: string): boolean {
    return this.#jobs.has(jobId);
  }

  hasEnded(turnId: string): boolean {
    return this.#ended.has(turnId);
  }

  handle({ id, name, data }: StreamEvent): void {
    this.lastEventId = id ?? this.lastEventId;
    if (name === 'start') {
      this.turnId = data.turnId;
      this.#openCalls = 0;
      if (data.cause === 'job') this.#unrelayed.clear();
    } else if (name === 'end') {
      this.turnId = undefined;
      this.#ended.add(data.turnId);
    } else if (name === 'toolCall' || name === 'toolResult') {
      this.#openCalls += name === 'toolCall' ? 1 : -1;
    } else if (name === 'ApprovalRequested') {
      this.#approvals.set(data.approvalId, data.jobId);
    } else if (name === 'ApprovalResolved') {
      this.#approvals.delete(data.approvalId);
    } else if (name === 'WorkerQuestion' || name === 'WorkerCompleted' || name === 'WorkerFailed') {
      this.#unrelayed.add(data.jobId);
    } else if (name === 'WorkerAnswered' || name === 'WorkerCancelled') {
      this.#unrelayed.delete(data.jobId);
    } else if (name === 'WorkerDispatched') {
      this.#jobs.set(data.jobId, 'running');
    } else if (name === 'WorkerStatusChanged') {
      const { jobId, status } = data;
      if (isFinal(status)) this.#jobs.delete(jobId);
      else this.#jobs.set(jobId, status);
    }
  }
}
