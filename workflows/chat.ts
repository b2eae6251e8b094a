import {
  CancellationScope,
  condition,
  continueAsNew,
  defineQuery,
  setCurrentDetails,
  setHandler,
  sleep,
  workflowInfo,
} from '@temporalio/workflow';
import { turnIdOf } from '../src/protocol/events.ts';
import { isRecord } from '../src/protocol/json.ts';
import {
  type Admitted,
  CHAT_TERMINATED,
  type ChatNotice,
  type ChatOpening,
  type Resumption,
  type TurnPosition,
  type WorkflowInput,
} from '../src/protocol/temporal.ts';
import { summarize } from '../src/protocol/text.ts';
import { AgentRoute, records } from './activities.ts';
import { Turn } from './agent-loop.ts';
import { ChatJobs } from './chat-jobs.ts';
import { DECISION, Inbox, WAKE } from './inbox.ts';
import { historyIsLong, publishStatus, withDeferredCancellation } from './run.ts';

/** Answers a chat's messages and reports on its jobs, one turn at a time, until the chat has long been idle. */
export async function chat({ pausedAt, ...input }: WorkflowInput & Resumption): Promise<void> {
  const run = new ChatRun(input);
  setHandler(defineQuery('state'), () => run.state, { description: 'What the chat is doing' });
  setHandler(defineQuery('jobs'), () => run.jobs.all, { description: 'Its unfinished and recent jobs' });
  setCurrentDetails(summarize(`Chat ${input.id} with ${input.agent}`));

  const ending = await withDeferredCancellation(
    () => run.serve(pausedAt),
    () => run.cancel(),
  );
  if (ending === 'continue') await continueAsNew<typeof chat>({ ...input, pausedAt: run.pausedAt });
  publishStatus('idle');
}

class ChatRun {
  readonly jobs: ChatJobs;
  pausedAt?: TurnPosition;
  readonly #input: WorkflowInput;
  readonly #inbox = new Inbox<ChatNotice>({
    message: { description: 'Send {text, id?}', hasRequiredFields: ({ id }) => typeof id === 'string' },
    stop: { description: 'End the running turn', hasRequiredFields: ({ turn }) => typeof turn === 'number' },
    decision: DECISION,
    wake: WAKE,
    dispatch: {
      description: 'Internal: start a job',
      hasRequiredFields: ({ job }) => isRecord(job) && 'workflowId' in job,
    },
    report: { description: 'Internal: a job changed', hasRequiredFields: ({ jobId }) => typeof jobId === 'string' },
  });
  /** The inbox rows that wait for a turn. */
  #messages: number[] = [];
  #reports: number[] = [];
  #turn?: Turn;
  #cancelled = false;
  #activeAt = Date.now();
  #idleSince?: number;

  constructor(input: WorkflowInput) {
    this.#input = input;
    this.jobs = new ChatJobs(input);
  }

  get state() {
    return {
      ...this.#input,
      status: this.#turn ? 'busy' : 'idle',
      turnId: this.#turn && turnIdOf(this.#turn.position.turn),
      waitingMessages: this.#messages.length,
      waitingReports: this.#reports.length,
      unfinishedJobs: this.jobs.unfinished,
    };
  }

  cancel(): void {
    this.#cancelled = true;
    this.#turn?.stop();
  }

  async serve(pausedAt?: TurnPosition): Promise<'continue' | 'done'> {
    const opening = await records.openChat({ continued: workflowInfo().continuedFromExecutionRunId !== undefined });
    if (!opening) return 'done';
    this.#messages = opening.messages;
    this.#reports = opening.reports;
    for (const job of opening.jobs) this.jobs.add(job);
    const scope = CancellationScope.current();
    const { lastSeq, heldFrom = Number.POSITIVE_INFINITY } = opening;
    this.#inbox.open(lastSeq, (notice, known) => {
      const wasHeld =
        notice.seq >= heldFrom && (notice.kind === 'message' || (notice.kind === 'report' && notice.surface));
      void scope.run(async () => this.#receive(notice, known && !wasHeld));
    });
    void this.#runIdleTimer(opening.idleMs);
    if (opening.leftBehind) await records.endTurn({ ...opening.leftBehind, status: 'failed', error: CHAT_TERMINATED });

    const ending = await this.#takeTurns({ ...opening, position: pausedAt ?? opening.position });
    // Not awaited when there is no need: a signal must not slip in between finding the chat idle and ending the run.
    if (!this.#settled) await condition(() => this.#settled);
    return ending;
  }

  async #takeTurns({ position: unfinished, queue, maxHistoryEvents }: ChatOpening): Promise<'continue' | 'done'> {
    const route = new AgentRoute(queue);
    const shouldPause = () => historyIsLong(maxHistoryEvents);
    const startedAt = workflowInfo().historyLength;
    const hasWork = () => this.#messages.length + this.#reports.length > 0;
    const isIdle = () => this.#idleSince === this.#activeAt && this.#settled && this.jobs.unfinished === 0;
    const isFull = () => shouldPause() && workflowInfo().historyLength > startedAt + 10;

    for (let position = unfinished ?? this.#nextTurn(); !this.#cancelled; position = this.#nextTurn()) {
      if (position) {
        this.#turn = new Turn(position, { route, shouldPause });
        const outcome = await this.#turn.run();
        if (outcome === 'paused') this.pausedAt = this.#turn.position;
        this.#turn = undefined;
        this.#activeAt = Date.now();
        if (outcome === 'paused') return 'continue';
      }
      await condition(() => hasWork() || isIdle() || isFull() || this.#cancelled);
      if (isFull()) return 'continue';
      if (!hasWork()) break;
    }
    return 'done';
  }

  /** Turns run in the order accepted, and a turn for one job's report also covers all others that are ready. */
  #nextTurn(): TurnPosition | undefined {
    const [message] = this.#messages;
    const [report] = this.#reports;
    if (report !== undefined && (message === undefined || report < message)) {
      // Keep the reports that came after the next message. If that message's turn was begun on admission, this turn cannot
      // claim them.
      this.#reports = this.#reports.filter((seq) => message !== undefined && seq > message);
      return { turn: report, step: 0 };
    }
    this.#messages.shift();
    return message === undefined ? undefined : { turn: message, step: 0 };
  }

  #receive(notice: Admitted<ChatNotice>, known: boolean): void {
    this.#activeAt = Date.now();
    if (notice.kind === 'dispatch') void this.jobs.start(notice.job);
    if (known) return;
    switch (notice.kind) {
      case 'message':
        this.#messages.push(notice.seq);
        break;
      case 'stop':
        this.#messages = this.#messages.filter((seq) => seq !== notice.turn);
        this.#reports = this.#reports.filter((seq) => seq !== notice.turn);
        if (this.#turn?.position.turn === notice.turn) this.#turn.stop();
        break;
      case 'decision':
        this.#turn?.decide(notice.approvalId);
        break;
      case 'wake':
        this.#turn?.wake(notice.index);
        break;
      case 'dispatch':
        this.jobs.add(notice.job);
        break;
      case 'report':
        this.jobs.update(notice.jobId, notice.status);
        if (notice.surface) this.#reports.push(notice.seq);
        break;
    }
  }

  get #settled(): boolean {
    return this.#inbox.settled && this.jobs.settled;
  }

  /** One timer spans many turns: a timer for each would add two events to every turn's history. */
  async #runIdleTimer(idleMs: number): Promise<void> {
    for (;;) {
      const remainingMs = this.#activeAt + idleMs - Date.now();
      if (remainingMs > 0) {
        await sleep(remainingMs, { summary: 'Idle timer' });
      } else {
        this.#idleSince = this.#activeAt;
        await condition(() => this.#activeAt !== this.#idleSince);
      }
    }
  }
}
