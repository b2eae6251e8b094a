import { CancellationScope, condition, isCancellation, workflowInfo } from '@temporalio/workflow';
import { messageOf, rootCause } from '../src/protocol/errors.ts';
import type { Held, PlannedCall, TurnOutcome, TurnPosition } from '../src/protocol/temporal.ts';
import { cut, summarize } from '../src/protocol/text.ts';
import { type AgentRoute, records } from './activities.ts';

/** If Temporal's clock is ahead of the store's, a timer fires early. This keeps the next ones from doing so in a rush. */
const REPEAT_TIMER_MS = 250;

export interface TurnHost {
  route: AgentRoute;
  /** Asked between rounds, and while calls are parked. A paused turn goes on in the workflow's next run. */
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
  /** For each call of this round, by its index: whether it has been woken since its activity was last scheduled. */
  readonly #woken = new Map<number, boolean>();
  /** Whether a call has come back from a wait other than an approval, in this run of the workflow. */
  #hasWoken = false;
  #hasParked = false;
  #isPausing = false;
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

  /** Makes one parked call, or all of them, look at the store again. */
  wake(index?: number): void {
    for (const each of index === undefined ? this.#woken.keys() : [index]) this.#woken.set(each, true);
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
      this.position = { turn, step: reply.step ?? step };
      const finished = await Promise.all([
        this.#callInOrder(reply.calls.filter((call) => call.inOrder)),
        ...reply.calls.filter((call) => !call.inOrder).map((call) => this.#call(call)),
      ]);
      if (finished.includes(false)) break;
      this.position = { turn, step: this.position.step + 1 };
    } while (!this.#host.shouldPause());
    return 'paused';
  }

  async #callInOrder(calls: PlannedCall[]): Promise<boolean> {
    for (const call of calls) if (!(await this.#call(call))) return false;
    return true;
  }

  /** Resolves with false if the turn is to pause while the call is parked. */
  async #call(call: PlannedCall): Promise<boolean> {
    const { inOrder: _, ...request } = call;
    for (let earlier: Held | undefined; ; ) {
      this.calling.add(call);
      this.#woken.set(call.index, false);
      const outcome = await this.#host.route
        .call('callSkill', call.name, { ...this.position, ...request })
        .finally(() => this.calling.delete(call));
      this.#lengthAtLastCall = workflowInfo().historyLength;
      if ('ok' in outcome) return true;
      const mayRun = await this.#wait(call, outcome, earlier);
      // Once one call has left for the next run, its siblings must follow, or it would not be woken meanwhile.
      this.#isPausing ||= this.#hasParked && this.#shouldPauseWhileHeld;
      if (!mayRun || this.#isPausing) return false;
      this.#hasWoken ||= 'isParked' in outcome;
      earlier = outcome;
    }
  }

  /** Resolves with true if the call is to run again, and with false if the turn should pause first. */
  async #wait(call: PlannedCall, held: Held, earlier?: Held): Promise<boolean> {
    const mayRun = () =>
      'approvalId' in held
        ? this.#decided.has(held.approvalId) && !this.#host.isQueued?.()
        : this.#woken.get(call.index) === true;
    const isOver = () => mayRun() || this.#shouldPauseWhileHeld;
    this.#hasParked ||= 'isParked' in held;
    const dueAt = dueAtOf(held);
    if (dueAt === undefined) {
      await condition(isOver);
      return mayRun();
    }
    const ms = Math.max(dueAt - Date.now(), dueAt === dueAtOf(earlier) ? REPEAT_TIMER_MS : 1);
    const isDue = !(await condition(isOver, ms, { summary: summarize(`${call.name} waits`) }));
    return isDue || mayRun();
  }

  /**
   * Signals and wakes lengthen the history while a call is parked, so the turn may have to continue as new. It must have
   * got somewhere first, or each new run would pause again at once.
   */
  get #shouldPauseWhileHeld(): boolean {
    const hasMoved = this.#hasWoken || workflowInfo().historyLength > this.#lengthAtLastCall + 10;
    return this.#isPausing || (this.calling.size === 0 && hasMoved && this.#host.shouldPause());
  }
}

function dueAtOf(held: Held | undefined): number | undefined {
  return held && 'dueAt' in held ? held.dueAt : undefined;
}
