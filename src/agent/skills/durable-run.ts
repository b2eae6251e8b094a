/**
 * The steps and waits of one run of a skill. Outcomes reach the skill one at a time, in the order of the journal, so that
 * a race has the same winner in every run. When the skill can only wait, the call is parked and the run is abandoned: its
 * promises never settle, so no `catch` or `finally` sees that happen.
 */
import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks';
import { createHash } from 'node:crypto';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { after, coalesced } from '../../common/timing.ts';
import { warnOnce } from '../../common/warnings.ts';
import { checkName, type DurableFunctions, deadlineOf, misuse, type StepContext, timeoutOf } from './durable.ts';
import type { Journal, JournalChanges, Outcome, Settled, Wait } from './journal.ts';
import { LooseWork } from './loose-work.ts';
import { errorOf, outcomeOfError, outcomeOfValue } from './step-outcome.ts';

/** An outcome that the skill has asked for, and has yet to receive. */
interface Request {
  resolve(value: unknown): void;
  reject(error: Error): void;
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

export class DurableRun {
  readonly #options: RunOptions;
  readonly #settled = new Map<string, { order: number; outcome: Outcome }>();
  readonly #requests = new Map<string, Request>();
  /** The waits among the requests that something awaits. One that is only held in a variable blocks nothing. */
  readonly #awaited = new Map<string, Wait>();
  readonly #names = new Set<string>();
  readonly #timesAwaited = new Map<string, number>();
  readonly #failures = new Map<unknown, string>();
  readonly #looseWork = new LooseWork(
    () => running.getStore()?.run === this && currentStep() === undefined,
    () => this.#advanceSoon(),
  );
  #unsynced: Pick<JournalChanges, 'steps' | 'waits'> = { steps: [], waits: [] };
  #runningSteps = 0;
  #mayHaveNews = false;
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
    this.#take(options.journal.recorded);
  }

  readonly functions = {
    step: (name: unknown, run: unknown) => this.#checked(() => this.#step(this.#claim('step', name), run)),
    sleep: (name: unknown, duration: unknown) =>
      this.#checked(() => {
        const own = this.#claim('sleep', name);
        const deadline = deadlineOf(`The duration of sleep("${own}")`, duration);
        return this.#wait({ kind: 'timer', id: `timer:${own}`, name: own, deadline });
      }),
    waitFor: (key: unknown, options: unknown) =>
      this.#checked(() => {
        const name = checkName('waitFor', key);
        const count = (this.#timesAwaited.get(name) ?? 0) + 1;
        this.#timesAwaited.set(name, count);
        const deadline = timeoutOf(`waitFor("${name}")`, options);
        return this.#wait({ kind: 'notification', id: `notification:${count}:${name}`, name, deadline });
      }),
    ask: (name: unknown, question: unknown, options: unknown) =>
      this.#checked(() => {
        const own = this.#claim('ask', name);
        if (typeof question !== 'string' || !question.trim())
          throw misuse(`ask("${own}") needs the question as its second argument.`);
        const deadline = timeoutOf(`ask("${own}")`, options);
        return this.#wait({ kind: 'question', id: `question:${own}`, name: own, question, deadline });
      }),
  } as DurableFunctions;

  /** Calls the skill's function. */
  enter<T>(skill: () => T): T {
    return running.run({ run: this }, skill);
  }

  /** For a run that is out of time. Parks the call if all that it is known to need is a wait, and says whether it did. */
  async parkIfWaiting(): Promise<boolean> {
    if (this.#runningSteps > 0 || this.#awaited.size === 0) return false;
    this.#looseWork.stop();
    await this.#advance();
    return this.#state === 'parked';
  }

  /** Resolves once nothing more will be written. */
  async end(): Promise<void> {
    if (this.#state === 'running') this.#state = 'ended';
    this.#looseWork.stop();
    this.#unsubscribe?.();
    this.#stopTimer?.();
    await this.#parking;
  }

  /** The failed steps that may have made the skill throw: the one whose error it is, and those that nothing followed. */
  failuresBehind(error: unknown): string[] {
    const entries = [...this.#settled];
    const trailing = entries.slice(entries.findLastIndex(([, { outcome }]) => !outcome.error) + 1).map(([id]) => id);
    const escaped = [error, Object(error).cause].flatMap((each) => this.#failures.get(each) ?? []);
    return [...trailing, ...escaped];
  }

  #checked(request: () => Promise<unknown>): Promise<unknown> {
    if (this.#state === 'parked') this.warnOfLooseWork();
    try {
      if (this.#state === 'running') return request();
    } catch (error) {
      this.#options.onFatal(error);
    }
    return new Promise(() => {});
  }

  /** For a skill that goes on after it has been parked. */
  warnOfLooseWork(): void {
    if (this.#state !== 'parked') return;
    warnOnce(
      `The skill ${this.#options.skill.name} was parked while other work of it was under way, and that work is put off ` +
        'until it wakes. Put whatever runs beside a wait into a step().',
    );
  }

  #claim(what: string, given: unknown): string {
    const name = checkName(what, given);
    if (this.#names.has(name)) {
      throw misuse(
        `The name "${name}" is used twice in one call. Each step, sleep and question needs its own: in a loop, add the count.`,
      );
    }
    this.#names.add(name);
    return name;
  }

  #step(name: string, run: unknown): Promise<unknown> {
    if (typeof run !== 'function') throw misuse(`step("${name}") needs a function as its second argument.`);
    const id = `step:${name}`;
    const promise = new Promise((resolve, reject) => this.#requests.set(id, { resolve, reject }));
    if (this.#settled.has(id)) this.#advanceSoon();
    else
      void running.run({ run: this, step: name }, () =>
        this.#runStep(id, name, run as (context: StepContext) => unknown),
      );
    return promise;
  }

  async #runStep(id: string, name: string, run: (context: StepContext) => unknown): Promise<void> {
    this.#runningSteps++;
    // If the call is parked now, nothing could record the step.
    if (this.#parking) await this.#parking;
    if (this.#state !== 'running') return this.warnOfLooseWork();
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
    this.#runningSteps--;
    // A step that was aborted has not failed, and must run again.
    if (signal.aborted) return;
    this.#unsynced.steps.push({ id, outcome });
    this.#advanceSoon();
  }

  #wait(wait: Wait): Promise<unknown> {
    const { skill, journal } = this.#options;
    const step = running.getStore()?.run === this ? currentStep() : undefined;
    if (step !== undefined) throw misuse(`The step "${step}" waits for "${wait.name}". Move the wait out of the step.`);
    if (skill.once)
      throw misuse(`The skill ${skill.name} has once, so it cannot wait: waking would start it a second time.`);
    const refusal = journal.refusalOf(wait);
    if (refusal) return Promise.reject(misuse(refusal));

    const promise = new WaitPromise((resolve, reject) => this.#requests.set(wait.id, { resolve, reject }));
    this.#looseWork.ignore(promise);
    promise.onAwaited = () => {
      if (!this.#requests.has(wait.id)) return;
      this.#awaited.set(wait.id, wait);
      this.#looseWork.stop();
      this.#advanceSoon();
    };
    if (!this.#settled.has(wait.id)) {
      this.#unsynced.waits.push(wait);
      this.#unsubscribe ??= journal.subscribe(this.#lookAgain);
    }
    this.#advanceSoon();
    return promise;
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
      const isBlocked = this.#runningSteps + steps.length === 0 && !this.#looseWork.isPending;
      const blockedOn = isBlocked ? [...this.#awaited.values()].at(-1) : undefined;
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

  /** Hands the skill the earliest outcome that it has asked for. Returns false if there is none. */
  #deliverNext(): boolean {
    let next: { id: string; request: Request; order: number; outcome: Outcome } | undefined;
    for (const [id, request] of this.#requests) {
      const entry = this.#settled.get(id);
      if (entry && entry.order < (next?.order ?? Number.POSITIVE_INFINITY)) next = { id, request, ...entry };
    }
    if (!next) return false;
    const { id, request, outcome } = next;
    this.#requests.delete(id);
    this.#awaited.delete(id);
    if (this.#awaited.size > 0) this.#looseWork.watch();
    else this.#looseWork.stop();
    if (outcome.error) {
      const error = errorOf(outcome.error, request.thrown);
      this.#failures.set(error, id);
      request.reject(error);
    } else request.resolve(outcome.value);
    return true;
  }
}

/** `await` calls the `then` of a subclass, which it skips for a plain promise. */
class WaitPromise extends Promise<unknown> {
  static override readonly [Symbol.species] = Promise;
  onAwaited?: () => void;

  // biome-ignore lint/suspicious/noThenProperty: It is a promise.
  override then<A, B>(...handlers: Parameters<typeof Promise.prototype.then<A, B>>): Promise<A | B> {
    this.onAwaited?.();
    return super.then(...handlers);
  }
}
