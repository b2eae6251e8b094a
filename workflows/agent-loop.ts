import { CancellationScope, condition, isCancellation, workflowInfo } from '@temporalio/workflow';
import { messageOf, rootCause } from '../src/protocol/errors.ts';
import type { PlannedCall, TurnOutcome, TurnPosition } from '../src/protocol/temporal.ts';
import { cut } from '../src/protocol/text.ts';
import { type AgentRoute, records } from './activities.ts';

export interface TurnHost {
  route: AgentRoute;
  /** Asked between rounds, and while calls wait for a person. A paused turn goes on in the workflow's next run. */
  shouldPause(): boolean;
  /** Whether an approved call must still wait, as a queued job's does. */
  isQueued?(): boolean;
  onText?(text: string): void;
}

/** One turn of a chat or a job: the model is called, then the skills it asks for, until it asks for none. */
export class Turn {
  position: TurnPosition;
  /** The skill calls under way. */
  readonly calling = new Set<PlannedCall>();
  readonly #host: TurnHost;
  readonly #scope = new CancellationScope();
  readonly #decided = new Set<string>();
  /** The history's length when a skill's activity last ended. */
  #lengthAtLastCall = 0;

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

  decide(approvalId: string): void {
    this.#decided.add(approvalId);
  }

  async #loop(): Promise<TurnOutcome | 'paused'> {
    const { route } = this.#host;
    do {
      const { turn, step } = this.position;
      const reply = await route.call('callModel', `Model call ${step + 1}`, this.position);
      if ('isCrowded' in reply) {
        await route.call('summarize', 'Summarize the earlier conversation', this.position);
        continue;
      }
      this.#host.onText?.(reply.text);
      if ('end' in reply) return reply.end;
      const finished = await Promise.all([
        this.#callInOrder(reply.calls.filter((call) => call.inOrder)),
        ...reply.calls.filter((call) => !call.inOrder).map((call) => this.#call(call)),
      ]);
      if (finished.includes(false)) break;
      this.position = { turn, step: step + 1 };
    } while (!this.#host.shouldPause());
    return 'paused';
  }

  async #callInOrder(calls: PlannedCall[]): Promise<boolean> {
    for (const call of calls) if (!(await this.#call(call))) return false;
    return true;
  }

  /** Resolves with false if the turn is to pause while the call waits for a person. */
  async #call(call: PlannedCall): Promise<boolean> {
    const { inOrder: _, ...request } = call;
    for (;;) {
      this.calling.add(call);
      const outcome = await this.#host.route
        .call('callSkill', call.name, { ...this.position, ...request })
        .finally(() => this.calling.delete(call));
      this.#lengthAtLastCall = workflowInfo().historyLength;
      if (!('approvalId' in outcome)) return true;
      const mayRun = () => this.#decided.has(outcome.approvalId) && !this.#host.isQueued?.();
      await condition(() => mayRun() || this.#shouldPauseWhileHeld);
      if (!mayRun()) return false;
    }
  }

  /**
   * Signals lengthen the history while a call waits for approval, so the turn may have to continue as new. Only growth
   * since the last skill activity counts, or each new run would pause again at once.
   */
  get #shouldPauseWhileHeld(): boolean {
    return (
      this.calling.size === 0 && workflowInfo().historyLength > this.#lengthAtLastCall + 10 && this.#host.shouldPause()
    );
  }
}
