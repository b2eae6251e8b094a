import { CancellationScope, isCancellation } from '@temporalio/workflow';
import { messageOf, rootCause } from '../src/protocol/errors.ts';
import type { PlannedCall, TurnOutcome, TurnPosition } from '../src/protocol/temporal.ts';
import { cut } from '../src/protocol/text.ts';
import { agentActivities, records } from './activities.ts';

export interface TurnHost {
  /** The task queue of the agent's activities. */
  queue: string;
  /** Asked between rounds. A paused turn goes on in the workflow's next run. */
  shouldPause(): boolean;
  onText?(text: string): void;
}

/** One turn of a chat or a job: the model is called, then the skills it asks for, until it asks for none. */
export class Turn {
  position: TurnPosition;
  /** The skill calls under way. */
  readonly calling = new Set<PlannedCall>();
  readonly #host: TurnHost;
  readonly #scope = new CancellationScope();

  constructor(position: TurnPosition, host: TurnHost) {
    this.position = position;
    this.#host = host;
  }

  /** Resolves, whatever happens, once the store has the turn's end or the turn is paused. */
  async run(): Promise<TurnOutcome | 'paused'> {
    try {
      return await this.#scope.run(() => this.#loop());
    } catch (error) {
      const ending = isCancellation(error)
        ? { status: 'stopped' as const }
        : { status: 'failed' as const, error: cut(messageOf(rootCause(error))) };
      this.stop();
      return CancellationScope.nonCancellable(() => records.endTurn({ ...this.position, ...ending }));
    }
  }

  stop(): void {
    this.#scope.cancel();
  }

  async #loop(): Promise<TurnOutcome | 'paused'> {
    do {
      const { turn, step } = this.position;
      const reply = await agentActivities(this.#host.queue, `Model call ${step + 1}`).callModel(this.position);
      this.#host.onText?.(reply.text);
      if ('end' in reply) return reply.end;
      await Promise.all([
        this.#callInOrder(reply.calls.filter((call) => call.inOrder)),
        ...reply.calls.filter((call) => !call.inOrder).map((call) => this.#call(call)),
      ]);
      this.position = { turn, step: step + 1 };
    } while (!this.#host.shouldPause());
    return 'paused';
  }

  async #callInOrder(calls: PlannedCall[]): Promise<void> {
    for (const call of calls) await this.#call(call);
  }

  async #call(call: PlannedCall): Promise<void> {
    const { turn, step } = this.position;
    const { inOrder: _, ...request } = call;
    this.calling.add(call);
    try {
      await agentActivities(this.#host.queue, call.name).callSkill({ turn, step, ...request });
    } finally {
      this.calling.delete(call);
    }
  }
}
