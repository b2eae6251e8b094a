import type { StreamEvent } from '../../protocol/events.ts';
import type { RunInfo, StepInfo, StepStatus } from '../../protocol/pipeline.ts';
import { describeWait, needsPerson } from '../describe.ts';
import { dim, green, plain, red, yellow } from '../style.ts';
import type { Note, Output } from '../terminal/output.ts';
import { oneLine } from '../text.ts';
import { describeDetail, describeProgress, describeSpan } from './describe-step.ts';

const ENDINGS: Partial<Record<StepStatus, Omit<Note, 'text'>>> = {
  completed: { mark: '✓', paint: green },
  failed: { mark: '✗', paint: red },
  cancelled: { mark: '✗', paint: yellow },
  skipped: { mark: '-', paint: dim },
};

const WAITS: Partial<Record<StreamEvent['name'], StepInfo['waitingFor']>> = {
  WorkerQuestion: { reason: 'answer' },
  ApprovalRequested: { reason: 'approval' },
};

/** A run's steps as they move. Those that end become lines; on a terminal, the others stay below and change. */
export class RunBoard {
  readonly #output: Output;
  readonly #steps: Map<string, StepInfo>;
  /** What each step was last said to wait for, so that plain output says it once. */
  readonly #lastWait = new Map<string, string>();

  constructor(output: Output, run: RunInfo) {
    this.#output = output;
    this.#steps = new Map(Object.entries(run.steps).map(([id, step]) => [id, { ...step, waitingFor: undefined }]));
    for (const [id, step] of this.#steps) this.#printStatus(id, step);
    output.showStatus(() => this.#status());
  }

  handle({ name, data }: StreamEvent): void {
    if (!('stepId' in data)) return;
    const { stepId: id } = data;
    const step = this.#steps.get(id);
    if (!step) return;
    step.waitingFor = WAITS[name];

    if (name === 'StepStatusChanged') {
      Object.assign(step, { status: data.status, error: data.error });
      if (data.status === 'running') Object.assign(step, { startedAt: Date.now(), completedAt: undefined });
      this.#printStatus(id, step);
    } else if (name === 'StepProgress') {
      const isNew = tenthOf(data) > tenthOf(step.progress) && tenthOf(data) < 10;
      step.progress = data;
      if (isNew) this.#printIfPlain(`${id}: ${describeProgress(data)}`);
    } else if (name === 'StepRetrying') {
      const text = `${labelOf(data)} will be tried again: ${oneLine(data.error, 500)}`;
      this.#output.note({ mark: '!', paint: yellow, text });
    }
  }

  /** Updates what the running steps wait for, which no event reports. */
  updateWaits(run: RunInfo): void {
    for (const [id, step] of this.#steps) {
      if (step.status !== 'running') continue;
      step.waitingFor = run.steps[id]?.waitingFor;
      if (!step.waitingFor || needsPerson(step.waitingFor)) continue;
      const wait = describeWait({ ...step.waitingFor, retryAt: undefined });
      if (wait !== this.#lastWait.get(id)) this.#printIfPlain(`${id}: ${wait}`);
      this.#lastWait.set(id, wait);
    }
  }

  #printStatus(id: string, step: StepInfo): void {
    const ending = ENDINGS[step.status];
    if (step.status === 'running') this.#printIfPlain(`${id} started`);
    if (!ending) return;
    const [span, detail] = [describeSpan(step), describeDetail(step)];
    this.#output.note({ ...ending, text: `${id} ${step.status}${span && ` after ${span}`}${detail && `: ${detail}`}` });
  }

  /** Prints only to plain output. A terminal shows the same in its status lines. */
  #printIfPlain(text: string): void {
    if (!this.#output.isLive) this.#output.note({ text });
  }

  #status(): Note[] {
    const having = (wanted: StepStatus) => [...this.#steps].filter(([, { status }]) => status === wanted);
    return [
      ...having('running').map(([id, step]) => ({
        text: `${id} ${describeSpan(step)} ${describeDetail(step)}`,
        paint: plain,
      })),
      ...having('pending').map(([id]) => ({ mark: '·', text: id })),
    ];
  }
}

export function labelOf({ stepId, index }: { stepId: string; index?: number }): string {
  return index === undefined ? stepId : `${stepId} (item ${index})`;
}

function tenthOf(progress: StepInfo['progress']): number {
  return progress?.total ? Math.floor((10 * (progress.completed + progress.failed)) / progress.total) : 0;
}
