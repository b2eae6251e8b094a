import { backoffMs } from '../../common/retry.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import type { Json } from '../../protocol/json.ts';
import { asText } from '../../protocol/json.ts';
import { describeLimit } from '../../protocol/limits.ts';
import type { StepDefinition, StepResponse } from '../../protocol/pipeline.ts';
import { callOf } from '../../protocol/pipeline-graph.ts';
import { ITEM_ROOTS, pathsIn, rootOf, wholePath } from '../../protocol/pipeline-template.ts';
import { TASK_TIMEOUT_MS } from '../../protocol/schemas/input.ts';
import { cut } from '../../protocol/text.ts';
import { type Packed, pack, unpack } from '../../store/packed.ts';
import { COUNT } from '../../store/rows.ts';
import { isRefusal, type Tx, undoable } from '../../store/store.ts';
import type { Thread } from '../../store/tables.ts';
import { emitOwnEvent } from '../threads/events.ts';
import { DEFAULT_CONCURRENCY, MAX_CONCURRENCY } from './definition/schema.ts';
import { abortTry, endRun } from './ending.ts';
import { callFor, endedTries, ITEM_CHARS, outcomeOfTry, startTry, type TryOutcome } from './items.ts';
import { recordItem } from './record-item.ts';
import { inChunks, runRow, type Step, setStepStatus, stepRow, updateItems, updateStep } from './steps.ts';
import { assertSize, Values } from './values.ts';

/** One pass starts no more than this, which bounds its transaction and the workflow task that follows it. */
export const PASS = { tries: 50, bytes: 16 * 1024 * 1024 };
const BACKOFF = { firstMs: 500, maxMs: 30_000 };
const MAX_ERROR_CHARS = 2000;

/** One pass over a run: records the tries that have ended, and starts what can start. */
export class Interpreter {
  readonly #tx: Tx;
  readonly #run: Thread;
  readonly #steps: Step[];
  readonly #values: Values;
  readonly #definitions = new Map<Step, StepDefinition>();
  readonly #progressed = new Set<Step>();
  readonly #budget = { ...PASS };
  /** Why the run fails. */
  #failure?: string;

  constructor(tx: Tx, run: Thread, steps: Step[]) {
    this.#tx = tx;
    this.#run = run;
    this.#steps = steps;
    this.#values = new Values(tx.db, run, steps);
  }

  /** Returns whether there is more to start than one pass may. */
  async pass(): Promise<boolean> {
    await this.#collectEndedTries();
    await this.#failTimedOutTries();
    for (let hasChanged = true; hasChanged && !this.#failure; ) {
      hasChanged = false;
      for (const step of this.#steps) {
        const before = step.status;
        if (before === 'pending' && !this.#failure && this.#isReady(step))
          await this.#failOnRefusal(step, () => this.#begin(step));
        if (step.status === 'running' && !this.#failure) await this.#startItems(step);
        if (step.status === 'running' && step.completed + step.failed === (step.total ?? 1))
          await this.#failOnRefusal(step, () => this.#close(step));
        hasChanged ||= step.status !== before;
      }
    }
    for (const step of this.#progressed) await this.#emitProgress(step);

    if (this.#failure) await endRun(this.#tx, this.#run, { status: 'failed', error: this.#failure });
    else if (this.#steps.every(isOver)) await this.#finish();
    return this.#isBudgetSpent;
  }

  get #isBudgetSpent(): boolean {
    return this.#budget.tries <= 0 || this.#budget.bytes <= 0;
  }

  #needsOf(step: Step): Step[] {
    return unpack(step.needs).map((position) => this.#steps[position] as Step);
  }

  #isReady(step: Step): boolean {
    return this.#needsOf(step).every(isOver);
  }

  async #collectEndedTries(): Promise<void> {
    for (const item of await endedTries(this.#tx.db, this.#run.n))
      await this.#handleOutcome(item, await outcomeOfTry(this.#tx.db, item.child));
  }

  async #failTimedOutTries(): Promise<void> {
    const due = this.#items()
      .select(['position', 'idx', 'tries', 'child'])
      .where('status', '=', 'running')
      .where('due_at', '<=', this.#tx.now);
    for (const item of await due.execute()) {
      const { timeoutMs = TASK_TIMEOUT_MS } = await this.#definitionOf(this.#steps[item.position] as Step);
      const error = `It timed out after ${timeoutMs} ms.`;
      await abortTry(this.#tx, item.child, { error, code: 'TIMEOUT' });
      await this.#handleOutcome(item, { error });
    }
  }

  /** Acts on the end of an item's try. */
  async #handleOutcome(
    { position, idx, tries }: { position: number; idx: number; tries: number },
    outcome: TryOutcome,
  ): Promise<void> {
    const step = this.#steps[position] as Step;
    if ('response' in outcome) {
      this.#progressed.add(step);
      return recordItem(this.#tx, this.#run, step, idx, outcome);
    }
    const { retries = 0, onError } = await this.#definitionOf(step);
    const error = cut(outcome.error, MAX_ERROR_CHARS);
    const index = step.total === null ? undefined : idx;
    if (tries <= retries && !outcome.isFinal) {
      const retryAt = this.#tx.now + backoffMs(tries - 1, BACKOFF);
      await this.#update(step, idx)
        .set({ status: 'resting', due_at: retryAt, error: pack(error) })
        .execute();
      await emitOwnEvent(this.#tx, this.#run, {
        name: 'StepRetrying',
        data: { runId: this.#run.id, stepId: step.id, index, error, retryAt },
      });
      return;
    }
    this.#progressed.add(step);
    await recordItem(this.#tx, this.#run, step, idx, { error });
    if (step.status === 'running' && (index === undefined || onError !== 'continue')) {
      await this.#fail(step, index === undefined ? error : `Item ${index}: ${error}`);
    }
  }

  async #begin(step: Step): Promise<void> {
    const { db, limits } = this.#tx;
    const definition = await this.#definitionOf(step);
    const { when = true, forEach } = definition;
    const needs = this.#needsOf(step);
    const isCutOff = needs.length > 0 && needs.every(({ status }) => status === 'skipped');
    const condition = typeof when === 'string' ? await this.#values.at(wholePath(when) ?? '') : when;
    if (isCutOff || (condition ?? false) === false) return setStepStatus(this.#tx, this.#run, step, 'skipped');

    const items = forEach === undefined ? [null] : await this.#values.expand(forEach);
    if (!Array.isArray(items))
      throw new EvercrewError(
        'BAD_REQUEST',
        `"forEach" needs a list, and ${forEach} is ${cut(JSON.stringify(items), 100)}.`,
      );
    if (items.length > limits.maxItems) {
      throw new EvercrewError(
        'TOO_LARGE',
        `"forEach" has ${items.length} items, over the limit of ${describeLimit(limits, 'maxItems')}.`,
      );
    }
    const bindings = new Map<string, Json>();
    for (const { path } of pathsIn(callOf(definition))) {
      if (!ITEM_ROOTS.includes(rootOf(path))) bindings.set(path, await this.#values.expand(`{{${path}}}`));
    }

    const key = { run: this.#run.n, position: step.position };
    step.total = forEach === undefined ? null : items.length;
    await updateStep(db, this.#run, step)
      .set({ total: step.total, bindings: pack([...bindings]) })
      .execute();
    const rows = items.map((item, idx) => ({
      ...key,
      idx,
      status: 'pending' as const,
      label: forEach === undefined ? null : pack(cut(asText(item), ITEM_CHARS)),
      item: pack(item),
    }));
    await inChunks(rows, (some) => db.insertInto('run_items').values(some).execute());
    await setStepStatus(this.#tx, this.#run, step, 'running');
    this.#progressed.add(step);
  }

  /**
   * An item that waits for a retry still counts towards `concurrency`, so a failing agent is not flooded with the
   * others.
   */
  async #startItems(step: Step): Promise<void> {
    if (this.#isBudgetSpent) return;
    const { db, now } = this.#tx;
    const own = this.#items().where('position', '=', step.position);
    const candidates = own
      .select(['position', 'idx', 'tries', 'child', 'item'])
      .orderBy('idx')
      .limit(this.#budget.tries);
    const dueRetries = await candidates.where('status', '=', 'resting').where('due_at', '<=', now).execute();
    const pending = await candidates.where('status', '=', 'pending').execute();
    if (dueRetries.length + pending.length === 0) return;

    const definition = await this.#definitionOf(step);
    const { concurrency = DEFAULT_CONCURRENCY, timeoutMs = TASK_TIMEOUT_MS } = definition;
    const underWay = async (items: typeof own) =>
      (await items.select(COUNT).where('status', 'in', ['running', 'resting']).executeTakeFirstOrThrow()).count;
    let room =
      Math.min(concurrency - (await underWay(own)), MAX_CONCURRENCY - (await underWay(this.#items()))) +
      dueRetries.length;
    if (room <= 0) return;
    const stored = stepRow(db, this.#run, step).select('bindings');
    const bindings = new Map(unpack((await stored.executeTakeFirstOrThrow()).bindings));

    for (const item of [...dueRetries, ...pending]) {
      if (room <= 0 || this.#isBudgetSpent || step.status !== 'running') return;
      this.#budget.tries--;
      const tries = item.tries + 1;
      let isFinal = true;
      try {
        const { call, bytes } = callFor(this.#tx, definition, bindings, item);
        this.#budget.bytes -= bytes;
        // A template error would recur, so it is not retried. An error from here on may be.
        isFinal = false;
        const child = await undoable(this.#tx, () => startTry(this.#tx, this.#run, definition, item, call));
        await this.#update(step, item.idx)
          .set({ status: 'running', tries, child, due_at: now + timeoutMs, pauses: 0, approvals: 0, sleeps: 0 })
          .execute();
        room--;
      } catch (error) {
        if (!isRefusal(error)) throw error;
        await this.#update(step, item.idx).set({ tries }).execute();
        await this.#handleOutcome({ ...item, tries }, { error: error.message, isFinal });
        if (!isFinal && tries <= (definition.retries ?? 0)) room--;
      }
    }
  }

  async #close(step: Step): Promise<void> {
    const items = await this.#items()
      .select(['response', 'error'])
      .where('position', '=', step.position)
      .orderBy('idx')
      .execute();
    // Joined as text, so that thousands of results are never all parsed at once.
    const contents = () =>
      items.map(({ response, error }) => response?.slice('{"content":'.length, -1) ?? `{"error":${error}}`);
    const response = (
      step.total === null ? items[0]?.response : `{"content":[${contents().join(',')}]}`
    ) as Packed<StepResponse>;
    assertSize(this.#tx.limits, "The step's response", Buffer.byteLength(response));
    if (this.#progressed.delete(step)) await this.#emitProgress(step);
    await setStepStatus(this.#tx, this.#run, step, 'completed', { response });
    await updateItems(this.#tx.db, this.#run, step)
      .set({ item: pack(null), response: null })
      .execute();
  }

  async #finish(): Promise<void> {
    const runs = runRow(this.#tx.db, this.#run.n).select('output_template');
    const template = unpack((await runs.executeTakeFirstOrThrow()).output_template);
    let output: Json;
    try {
      const last = `${this.#steps.at(-1)?.id}.response.content`;
      output = template === undefined ? ((await this.#values.at(last)) ?? null) : await this.#values.expand(template);
      assertSize(this.#tx.limits, 'It', Buffer.byteLength(JSON.stringify(output)));
    } catch (error) {
      if (!isRefusal(error)) throw error;
      return endRun(this.#tx, this.#run, { status: 'failed', error: `The output failed: ${error.message}` });
    }
    await endRun(this.#tx, this.#run, { status: 'completed', output });
  }

  async #failOnRefusal(step: Step, work: () => Promise<void>): Promise<void> {
    await work().catch((error) => (isRefusal(error) ? this.#fail(step, error.message) : Promise.reject(error)));
  }

  async #fail(step: Step, error: string): Promise<void> {
    await setStepStatus(this.#tx, this.#run, step, 'failed', { error });
    if ((await this.#definitionOf(step)).onError !== 'continue') this.#failure ??= `Step "${step.id}" failed: ${error}`;
  }

  async #emitProgress({ id: stepId, total, completed, failed }: Step): Promise<void> {
    if (total !== null)
      await emitOwnEvent(this.#tx, this.#run, {
        name: 'StepProgress',
        data: { runId: this.#run.id, stepId, total, completed, failed },
      });
  }

  async #definitionOf(step: Step): Promise<StepDefinition> {
    const stored = stepRow(this.#tx.db, this.#run, step).select('definition');
    const definition = this.#definitions.get(step) ?? unpack((await stored.executeTakeFirstOrThrow()).definition);
    this.#definitions.set(step, definition);
    return definition;
  }

  #items() {
    return this.#tx.db.selectFrom('run_items').where('run', '=', this.#run.n);
  }

  #update(step: Step, idx: number) {
    return updateItems(this.#tx.db, this.#run, step).where('idx', '=', idx);
  }
}

/** A failed step counts as over. Unless it has `onError: continue`, the run fails before any later step can begin. */
function isOver({ status }: Step): boolean {
  return status !== 'pending' && status !== 'running';
}
