/**
 * The steps and waits of one run of a skill. Outcomes reach the skill one at a time, in the order of the journal, so that
 * a race has the same winner in every run. When the skill can only wait, the call is parked and the run is abandoned: its
 * promises never settle, so no `catch` or `finally` sees that happen.
 */
import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks';
import { createHash } from 'node:crypto';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { after, coalesced } from '../../common/timing.ts';
import { messageOf } from '../../protocol/errors.ts';
import { misuse, type RequestMaker, type StepContext, type StepFunction } from './durable.ts';
import type { Journal, JournalChanges, Outcome, Settled, Wait } from './journal.ts';
import { LooseWork } from './loose-work.ts';
import { errorOf, outcomeOfError, outcomeOfValue } from './step-outcome.ts';

/** Stands for the skill's return or throw, where an id of the journal is expected. */
const END = 'end';

/** An outcome that the skill has asked for, and has yet to receive. */
interface Request {
  resolve(value: unknown): void;
  reject(error: Error): void;
  wait?: Wait;
  /** One that is only held in a variable blocks nothing, and is not delivered yet: it may still enter a race. */
  isAwaited?: boolean;
  /** What its step threw in this run. */
  thrown?: unknown;
}

interface RunOptions extends StepContext {
  skill: { name: string; once: boolean };
  journal: Journal;
  onParked(): void;
  /** For what must fail the call, whatever the skill catches. */
  onFatal(error: unknown): void;
}

const running = new AsyncLocalStorage<{ run: DurableRun; step?: string }>();

/** The name of the step that the calling code belongs to. */
export function currentStep(): string | undefined {
  return running.getStore()?.step;
}

export class DurableRun implements RequestMaker {
  readonly #options: RunOptions;
  readonly #settled = new Map<string, { order: number; outcome: Outcome }>();
  readonly #requests = new Map<string, Request>();
  /** The waits among the requests that are awaited, the latest last. */
  readonly #awaited = new Map<string, Wait>();
  readonly #runningSteps = new Set<Promise<void>>();
  /** By key: how many notifications the skill has received, and how many it has asked for since its last outcome. */
  readonly #received = new Map<string, number>();
  readonly #expected = new Map<string, number>();
  /** The errors of steps, each with whether a later step or wait succeeded before the skill threw. */
  readonly #failures: { id: string; error: Error; isHandled: boolean }[] = [];
  readonly #looseWork = new LooseWork(
    () => running.getStore()?.run === this && currentStep() === undefined,
    () => this.#advanceSoon(),
  );
  #unsynced: Pick<JournalChanges, 'steps' | 'waits'> = { steps: [], waits: [] };
  #mayHaveNews = false;
  #hasThrown = false;
  #mustReach?: string;
  /** Resolves once the sync that may park the call has ended. */
  #parking?: Promise<unknown>;
  #state: 'running' | 'parked' | 'ended' = 'running';
  #unsubscribe?: () => void;
  #stopTimer?: () => void;

  readonly #advance = coalesced(() => this.#deliverAndSync().catch((error) => this.#options.onFatal(error)));
  /** Bound, so that its promises are not taken for the skill's. */
  readonly #advanceSoon = AsyncResource.bind(() => void this.#advance());

  constructor(options: RunOptions) {
    this.#options = options;
    this.#mustReach = options.journal.mustReach;
    this.#take(options.journal.recorded);
  }

  /** Calls the skill's function. */
  enter<T>(skill: () => Promise<T>): Promise<T> {
    return running.run({ run: this }, skill).finally(() => this.#reach(END));
  }

  step(name: string, run: StepFunction): Promise<unknown> {
    const id = `step:${name}`;
    const promise = this.#request(id);
    if (this.#settled.has(id)) return promise;
    const done: Promise<void> = running.run({ run: this, step: name }, () =>
      this.#runStep(id, name, run).finally(() => this.#runningSteps.delete(done)),
    );
    this.#runningSteps.add(done);
    return promise;
  }

  wait(wait: Wait): Promise<unknown> {
    const { skill, journal } = this.#options;
    const step = running.getStore()?.run === this ? currentStep() : undefined;
    if (step !== undefined) throw misuse(`The step "${step}" waits for "${wait.name}". Move the wait out of the step.`);
    if (skill.once)
      throw misuse(`The skill ${skill.name} has once, so it cannot wait: waking would start it a second time.`);
    const refusal = journal.refusalOf(wait);
    if (refusal) return Promise.reject(misuse(refusal));

    const promise = this.#request(wait.id, wait);
    if (this.#state !== 'running' || this.#settled.has(wait.id)) return promise;
    this.#unsynced.waits.push(wait);
    this.#unsubscribe ??= journal.subscribe(this.#lookAgain);
    this.#advanceSoon();
    return promise;
  }

  /** Waits that are made together take one notification each. One from earlier may have lost a race, so it is not counted. */
  nextOrdinal(key: string): number {
    this.#expected.set(key, (this.#expected.get(key) ?? 0) + 1);
    return (this.#received.get(key) ?? 0) + (this.#expected.get(key) ?? 0);
  }

  fail(error: unknown): void {
    if (this.#state === 'running') this.#options.onFatal(error);
  }

  /** For a run that is out of time. Parks the call if all that it is known to need is a wait, and says whether it did. */
  async parkIfWaiting(): Promise<boolean> {
    if (this.#runningSteps.size > 0 || this.#awaited.size === 0 || this.#looseWork.isInputOrOutput) return false;
    this.#looseWork.stop();
    this.#mustReach = undefined;
    await this.#advance();
    if (this.#state !== 'parked') return false;
    // Whatever it was doing has had its time, and must not wake the call for more.
    this.#state = 'ended';
    return true;
  }

  /** After a throw, lets the steps under way finish and records them, or a retry would run them again. */
  async finishSteps(): Promise<void> {
    this.#hasThrown = true;
    do {
      await Promise.all(this.#runningSteps);
      await this.#advance();
    } while (this.#runningSteps.size > 0);
  }

  /** The failed steps that may have made the skill throw: the one whose error it carries, and those that nothing followed. */
  failuresBehind(thrown: unknown): string[] {
    const carried =
      this.#failures.find(({ error }) => error === thrown || error === Object(thrown).cause) ??
      this.#failures.findLast(({ error }) => messageOf(thrown).includes(error.message));
    return this.#failures.filter((failure) => !failure.isHandled || failure === carried).map(({ id }) => id);
  }

  /** Resolves once nothing more will be written. */
  async end(): Promise<void> {
    if (this.#state === 'running') this.#state = 'ended';
    this.#looseWork.stop();
    this.#unsubscribe?.();
    this.#stopTimer?.();
    await this.#parking;
  }

  /** If the skill gets this far after it was parked, it had other work under way, and its next run must wait for that. */
  #reach(id: string): void {
    if (id === this.#mustReach) this.#mustReach = undefined;
    if (this.#parking) void this.#parking.then(() => this.#runAgainIfParked(id));
    else this.#runAgainIfParked(id);
  }

  #runAgainIfParked(id: string): void {
    if (this.#state !== 'parked') return;
    this.#state = 'ended';
    this.#options.journal.runAgain(id);
  }

  #request(id: string, wait?: Wait): Promise<unknown> {
    this.#reach(id);
    const promise = new ObservedPromise((resolve, reject) => this.#requests.set(id, { resolve, reject, wait }));
    this.#looseWork.ignore(promise);
    promise.onAwaited = () => {
      const request = this.#requests.get(id);
      if (!request) return;
      request.isAwaited = true;
      if (wait) {
        this.#awaited.set(id, wait);
        this.#looseWork.stop();
      }
      this.#advanceSoon();
    };
    return promise;
  }

  async #runStep(id: string, name: string, run: StepFunction): Promise<void> {
    // If the call is parked now, nothing could record the step.
    if (this.#parking) await this.#parking;
    if (this.#state !== 'running') return;
    const { signal, idempotencyKey: callKey } = this.#options;
    const idempotencyKey = createHash('sha256')
      .update(JSON.stringify([callKey, name]))
      .digest('hex')
      .slice(0, 32);
    let outcome: Outcome;
    try {
      outcome = outcomeOfValue(name, await run({ idempotencyKey, signal }));
    } catch (thrown) {
      Object.assign(this.#requests.get(id) ?? {}, { thrown });
      outcome = outcomeOfError(thrown);
    }
    // A step that was aborted has not failed, and must run again.
    if (signal.aborted) return;
    this.#unsynced.steps.push({ id, outcome });
    this.#advanceSoon();
  }

  readonly #lookAgain = (): void => {
    this.#mayHaveNews = true;
    this.#advanceSoon();
  };

  async #deliverAndSync(): Promise<void> {
    for (;;) {
      // The skill's code runs in these gaps, for as far as it gets without further input.
      do await nextTurn();
      while (this.#state === 'running' && this.#deliverNext());
      if (this.#state !== 'running') return;

      const { steps, waits } = this.#unsynced;
      const isAtWork = this.#runningSteps.size + steps.length > 0 || this.#looseWork.isPending;
      const blockedOn = isAtWork || this.#hasThrown || this.#mustReach ? undefined : [...this.#awaited.values()].at(-1);
      if (steps.length + waits.length === 0 && !blockedOn && !this.#mayHaveNews) return;
      this.#unsynced = { steps: [], waits: [] };
      this.#mayHaveNews = false;
      const synced = this.#sync({ steps, waits, blockedOn });
      if (blockedOn) this.#parking = synced.catch(() => {});
      const hasNews = await synced.finally(() => {
        this.#parking = undefined;
      });
      if (!hasNews) return;
    }
  }

  async #sync(changes: JournalChanges): Promise<boolean> {
    const { settled, dueAt, isParked } = await this.#options.journal.sync(changes);
    if (this.#state !== 'running') return false;
    this.#take(settled);
    this.#stopTimer?.();
    if (isParked) {
      this.#state = 'parked';
      this.#options.onParked();
    } else if (dueAt !== undefined) this.#stopTimer = after(dueAt - Date.now(), this.#lookAgain);
    return settled.length > 0;
  }

  #take(settled: readonly Settled[]): void {
    for (const { id, outcome } of settled) this.#settled.set(id, { order: this.#settled.size, outcome });
  }

  /** Hands the skill the earliest outcome that it awaits. Returns false if there is none. */
  #deliverNext(): boolean {
    let next: { id: string; request: Request; order: number; outcome: Outcome } | undefined;
    for (const [id, request] of this.#requests) {
      const entry = request.isAwaited && this.#settled.get(id);
      if (entry && entry.order < (next?.order ?? Number.POSITIVE_INFINITY)) next = { id, request, ...entry };
    }
    if (!next) return false;
    const { id, request, outcome } = next;
    this.#requests.delete(id);
    this.#awaited.delete(id);
    this.#expected.clear();
    if (this.#awaited.size > 0) this.#looseWork.watch();
    else this.#looseWork.stop();
    if (outcome.error) {
      const error = errorOf(outcome.error, request.thrown);
      this.#failures.push({ id, error, isHandled: false });
      request.reject(error);
      return true;
    }
    const { wait } = request;
    if (wait?.kind === 'notification' && outcome.value !== undefined)
      this.#received.set(wait.name, Math.max(wait.ordinal, this.#received.get(wait.name) ?? 0));
    if (!this.#hasThrown) for (const failure of this.#failures) failure.isHandled = true;
    request.resolve(outcome.value);
    return true;
  }
}

/** `await` calls the `then` of a subclass, which it skips for a plain promise. */
class ObservedPromise extends Promise<unknown> {
  static override readonly [Symbol.species] = Promise;
  onAwaited?: () => void;

  // biome-ignore lint/suspicious/noThenProperty: It is a promise.
  override then<A, B>(...handlers: Parameters<typeof Promise.prototype.then<A, B>>): Promise<A | B> {
    this.onAwaited?.();
    return super.then(...handlers);
  }
}
