import { ApplicationFailure, condition, continueAsNew, defineQuery, setHandler } from '@temporalio/workflow';
import { advance, isFinal, type JobChange, type JobState, newJob, type WorkerJob } from '../src/protocol/job.ts';
import { stripLiveTags } from '../src/protocol/tags.ts';
import type { Admitted, JobNotice, JobOpening, TurnPosition, WorkflowInput } from '../src/protocol/temporal.ts';
import { cut, joinTexts } from '../src/protocol/text.ts';
import { AgentRoute, records } from './activities.ts';
import { Turn } from './agent-loop.ts';
import { DECISION, Inbox } from './inbox.ts';
import { historyIsLong, publishStatus, withDeferredCancellation } from './run.ts';

/** Works on one task in the background: a turn for the task, and one more for each answer to a question. */
export async function job(input: WorkflowInput): Promise<Omit<JobState, 'interactions'>> {
  const run = new JobRun(input);
  setHandler(defineQuery('state'), () => run.state, { description: 'The job, with long texts cut short' });

  await withDeferredCancellation(
    () => run.work(),
    () => run.cancel(),
  );
  const { state } = run;
  if (!isFinal(state.status)) await continueAsNew<typeof job>(input);
  if (state.status === 'failed') throw ApplicationFailure.nonRetryable(state.error, 'JobFailed');
  const { interactions: _inHistoryAlready, ...outcome } = state;
  return outcome;
}

const hasTime = ({ at }: Record<string, unknown>) => typeof at === 'number';

class JobRun {
  readonly #inbox = new Inbox<JobNotice>({
    answer: { description: 'Answer the open question: {answer, questionId?}', hasRequiredFields: hasTime },
    steer: { description: 'Give a further instruction: {text}', hasRequiredFields: hasTime },
    cancel: { description: 'Cancel the job', hasRequiredFields: hasTime },
    start: { description: 'Internal: a slot is free', hasRequiredFields: hasTime },
    hold: { description: 'Internal: a call waits for approval', hasRequiredFields: hasTime },
    resume: { description: 'Internal: no call waits for approval', hasRequiredFields: hasTime },
    decision: DECISION,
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
  async work(): Promise<void> {
    const opening = await records.openJob();
    if (!opening) return this.#apply({ kind: 'cancel', at: Date.now() });
    this.#job = opening.job;
    this.#partialResult = opening.partialResult;
    this.#next = opening.position;
    publishStatus(this.#job.status);
    this.#inbox.open(opening.lastSeq, (notice, known) => {
      if (known) return;
      if (notice.kind === 'decision') return this.#turn?.decide(notice.approvalId);
      const mustWait = !this.#turn || this.#notices.length > 0 || notice.kind === 'answer' || notice.kind === 'cancel';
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
        if (notice.kind === 'answer') this.#next = { turn: notice.seq, step: 0 };
        this.#apply(notice);
      } else if (this.#cancelled) {
        this.#apply({ kind: 'cancel', at: Date.now() });
      } else if (!isQueued() && this.#next) {
        this.#turn = new Turn(this.#next, { route, shouldPause, isQueued, onText });
        this.#next = undefined;
        const outcome = await this.#turn.run();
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
    this.#job = advance(this.#job, change);
    publishStatus(this.#job.status);
  }
}
