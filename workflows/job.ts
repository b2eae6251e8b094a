import {
  ApplicationFailure,
  CancellationScope,
  condition,
  continueAsNew,
  defineQuery,
  setHandler,
} from '@temporalio/workflow';
import { advance, isFinal, type JobChange, type JobState, newJob, type WorkerJob } from '../src/protocol/job.ts';
import { stripLiveTags } from '../src/protocol/tags.ts';
import type {
  Admitted,
  JobInput,
  JobNotice,
  JobOpening,
  TurnPosition,
  WorkflowInput,
} from '../src/protocol/temporal.ts';
import { cut, joinTexts } from '../src/protocol/text.ts';
import { AgentRoute, records } from './activities.ts';
import { Turn } from './agent-loop.ts';
import { DECISION, Inbox, WAKE } from './inbox.ts';
import { historyIsLong, publishStatus, withDeferredCancellation } from './run.ts';

/** Works on one task in the background: a turn for the task, and one more for each answer to a question. */
export async function job({ order, pausedAt, ...input }: JobInput): Promise<Omit<JobState, 'interactions'>> {
  const run = new JobRun(input);
  setHandler(defineQuery('state'), () => run.state, { description: 'The job, with long texts cut short' });

  // Before anything can cancel it, since only a job that the store has can be cancelled there.
  const admission = order && (await CancellationScope.nonCancellable(() => records.admitJob({ ...input, ...order })));
  if (admission?.refused) throw ApplicationFailure.nonRetryable(admission.refused, 'JobRefused');

  await withDeferredCancellation(
    () => run.work(pausedAt),
    () => run.cancel(),
  );
  const { state } = run;
  if (!isFinal(state.status)) await continueAsNew<typeof job>({ ...input, pausedAt: run.pausedAt });
  if (state.status === 'failed') throw ApplicationFailure.nonRetryable(state.error, 'JobFailed');
  const { interactions: _inHistoryAlready, ...outcome } = state;
  if (!input.isAwaited || state.status !== 'completed') return outcome;
  const whole = await records.readJob();
  if ('refused' in whole) throw ApplicationFailure.nonRetryable(whole.refused, 'JobUnreadable');
  return whole;
}

const hasTime = ({ at }: Record<string, unknown>) => typeof at === 'number';
const beginsTurn = (change: JobChange) => change.kind === 'answer' && !change.isForSkill;

class JobRun {
  pausedAt?: TurnPosition;
  readonly #inbox = new Inbox<JobNotice>({
    answer: { description: 'Answer the open question: {answer, questionId?}', hasRequiredFields: hasTime },
    steer: { description: 'Give a further instruction: {text}', hasRequiredFields: hasTime },
    cancel: { description: 'Cancel the job', hasRequiredFields: hasTime },
    start: { description: 'Internal: a slot is free', hasRequiredFields: hasTime },
    hold: { description: 'Internal: a call waits for approval', hasRequiredFields: hasTime },
    resume: { description: 'Internal: no call waits for a person', hasRequiredFields: hasTime },
    ask: { description: 'Internal: a skill asks a question', hasRequiredFields: hasTime },
    decision: DECISION,
    wake: WAKE,
  });
  /**
   * An answer's signal can arrive before the activity result that holds its question. It waits here until the turn
   * ends, and so does every notice after it.
   */
  readonly #notices: Admitted<JobChange>[] = [];
  #job: JobState;
  #partialResult = '';
  #turn?: Turn;
  /** The turn to take once the job has a slot. */
  #next?: TurnPosition;
  #cancelled = false;

  constructor({ id }: WorkflowInput) {
    this.#job = { ...newJob(id, '', 'queued', Date.now()), interactions: [] };
  }

  get state(): WorkerJob {
    const [call] = this.#turn?.calling ?? [];
    return { ...this.#job, partialResult: this.#partialResult, currentStep: call && `Calling: ${call.name}` };
  }

  cancel(): void {
    void this.#inbox.admit('cancel', undefined).then(() => {
      this.#cancelled = true;
      this.#turn?.stop();
    });
  }

  /** Returns when the job has ended, or when the history is long. */
  async work(pausedAt?: TurnPosition): Promise<void> {
    const opening = await records.openJob();
    if (!opening) return this.#apply({ kind: 'cancel', at: Date.now() });
    this.#job = opening.job;
    this.#partialResult = opening.partialResult;
    // If that turn is over, the opening has its outcome already.
    this.#next = pausedAt && pausedAt.turn === opening.position?.turn ? pausedAt : opening.position;
    publishStatus(this.#job.status);
    this.#inbox.open(opening.lastSeq, (notice, known) => {
      if (known) return;
      if (notice.kind === 'decision') return this.#turn?.decide(notice.approvalId);
      if (notice.kind === 'wake') return this.#turn?.wake(notice.index);
      const mustWait = !this.#turn || this.#notices.length > 0 || beginsTurn(notice) || notice.kind === 'cancel';
      if (mustWait) this.#notices.push(notice);
      else this.#apply(notice);
      if (notice.kind === 'cancel') this.#turn?.stop();
    });

    await this.#takeTurns(opening);
    await condition(() => this.#inbox.settled);
  }

  async #takeTurns({ queue, maxHistoryEvents }: JobOpening): Promise<void> {
    const route = new AgentRoute(queue);
    const shouldPause = () => historyIsLong(maxHistoryEvents);
    const isQueued = () => this.#job.status === 'queued';
    const onText = (text: string) => {
      this.#partialResult = cut(joinTexts(this.#partialResult, stripLiveTags(text)));
    };

    while (!isFinal(this.#job.status)) {
      const notice = this.#notices.shift();
      if (notice) {
        if (beginsTurn(notice)) this.#next = { turn: notice.seq, step: 0 };
        this.#apply(notice);
      } else if (this.#cancelled) {
        this.#apply({ kind: 'cancel', at: Date.now() });
      } else if (!isQueued() && this.#next) {
        this.#turn = new Turn(this.#next, { route, shouldPause, isQueued, onText });
        this.#next = undefined;
        const outcome = await this.#turn.run();
        if (outcome === 'paused') this.pausedAt = this.#turn.position;
        this.#turn = undefined;
        if (outcome === 'paused') return;
        if (outcome.change) this.#apply(outcome.change);
      } else {
        await condition(() => this.#notices.length > 0 || this.#cancelled || shouldPause());
        if (shouldPause() && !this.#cancelled) return;
      }
    }
  }

  #apply(change: JobChange): void {
    // A call that woke while there was no slot has been waiting for this.
    if (this.#job.status === 'queued') this.#turn?.wake();
    this.#job = advance(this.#job, change);
    publishStatus(this.#job.status);
  }
}
