/** What every model call shares: its turn, its caps, its place among the calls in flight, and its retries. */

import { ApplicationFailure } from '@temporalio/activity';
import { costOf } from '../src/agent/models/catalog.ts';
import { CHARS_PER_TOKEN } from '../src/agent/models/ending.ts';
import type { Endpoint } from '../src/agent/models/endpoint.ts';
import { streamReply } from '../src/agent/models/provider.ts';
import { redact, redactJson } from '../src/agent/models/secrets.ts';
import { type Listener, ModelError, type ModelReply, type ModelRequest } from '../src/agent/models/types.ts';
import { backoffMs } from '../src/common/retry.ts';
import { sleepUntil } from '../src/common/timing.ts';
import { overflowStateAfter } from '../src/core/context/compaction.ts';
import { wholeFile } from '../src/core/files/content.ts';
import { getOwnFile } from '../src/core/files/files.ts';
import { isRunningElsewhere } from '../src/core/leases/leases.ts';
import { refreshLimits } from '../src/core/roles/audience.ts';
import { observeModel } from '../src/core/telemetry/calls.ts';
import { ModelCallLog } from '../src/core/timeline/model-call-log.ts';
import { type Allowance, allowanceOf, recordUsage } from '../src/core/turns/budget.ts';
import { releaseModelCall } from '../src/core/turns/calls.ts';
import { recordedStep } from '../src/core/turns/recorded-steps.ts';
import { markFollowed } from '../src/core/turns/run-ahead.ts';
import { beginAttempt, endTurn, noteWaiting, recordFailure, recordOverflow } from '../src/core/turns/steps.ts';
import { beginTurn } from '../src/core/turns/turns.ts';
import { chargeInterruptedCall, modelCallRefusal } from '../src/core/users/limits.ts';
import { EvercrewError, messageOf } from '../src/protocol/errors.ts';
import { settingFor } from '../src/protocol/limits.ts';
import type { WaitingFor } from '../src/protocol/resources.ts';
import type { ContextFull, StepResult, TurnPosition } from '../src/protocol/temporal.ts';
import { cut } from '../src/protocol/text.ts';
import { usageFrom } from '../src/protocol/usage.ts';
import type { ModelCall } from '../src/protocol/views.ts';
import type { Draft } from '../src/store/drafts.ts';
import { unpack } from '../src/store/packed.ts';
import { findTurn, threadOfWorkflow } from '../src/store/rows.ts';
import type { Db, Store, Tx } from '../src/store/store.ts';
import type { Row, Thread } from '../src/store/tables.ts';
import { type Attempt, abortOnTurnEnd, TurnEnded } from './attempts.ts';
import { withTimeBudget } from './deadline.ts';
import { DraftWriter } from './draft-writer.ts';
import { type Prompt, readPrompt } from './prompt.ts';
import { type AgentScope, capsOf, endpointsOf } from './scope.ts';
import { waitForOtherProcess } from './takeover.ts';

const BACKOFF = { firstMs: 500, maxMs: 30_000, jitter: 0.2 };
const MAX_RETRY_AFTER_MS = 10 * 60_000;
/** After this many failed attempts, an empty stream is taken to mean that the request exceeds the context window. */
const EMPTY_STREAMS = 3;

export const CONTEXT_FULL: ContextFull = { isCrowded: true };

type Work<T> = (attempt: ModelAttempt, prompt: Prompt) => Promise<T>;
type Outcome<T> = T | StepResult | ContextFull;

export class ModelAttempt {
  readonly thread: Thread;
  /** Its writes lock only this thread's scope. */
  readonly store: Store;
  readonly #draft: Draft;
  readonly #scope: AgentScope;
  readonly #turn: Row<'turns'>;
  readonly #time: Allowance['time'];
  readonly #signal: AbortSignal;
  #writer?: DraftWriter;
  #sent?: { at: number; tokens: number };
  #log?: ModelCallLog;
  #isRecorded = false;

  private constructor(scope: AgentScope, { thread, turn, draft, time }: Begun, own: Attempt) {
    this.thread = thread;
    this.store = scope.store.scopedTo(thread);
    this.#draft = draft;
    this.#scope = scope;
    this.#turn = turn;
    this.#time = time;
    this.#signal = own.controller.signal;
  }

  /** Does the work for a turn's next model call, unless that call is recorded or the turn has ended. */
  static async run<T>(scope: AgentScope, position: TurnPosition, own: Attempt, work: Work<T>): Promise<Outcome<T>> {
    let attempt: ModelAttempt | undefined;
    try {
      const begun = await beginWhenFree(scope, own, position);
      if (!('draft' in begun)) return begun;
      attempt = new ModelAttempt(scope, begun, own);
      return await attempt.#perform(own.controller, work);
    } catch (error) {
      // Recorded here, the reason need not travel through Temporal, which may be kept from seeing it.
      if (error instanceof ApplicationFailure && error.nonRetryable) await fail(scope, own, position, error.message);
      throw error;
    } finally {
      if (attempt) await attempt.#close();
    }
  }

  async #close(): Promise<void> {
    // Closing drops the draft. If that came before the outcome is recorded, readers would see the text vanish with no
    // explanation.
    this.#writer?.close();
    if (this.#isRecorded) return;
    // This fails only as the process stops hosting the agent, and that releases the call too.
    await this.store.writeUnsynced((tx) => releaseModelCall(tx, this.#turn, this.#scope.host)).catch(() => {});
  }

  async #perform<T>(controller: AbortController, work: Work<T>): Promise<Outcome<T>> {
    const { store } = this.#scope;
    const turn = this.#turn;
    let prompt: Prompt | undefined;
    try {
      return await abortOnTurnEnd(store, turn, controller, async () => {
        // Temporal normally waits out the retry delay. If the failure never reached Temporal, the rest of the delay is
        // waited here.
        await sleepUntil(unpack(turn.waiting)?.retryAt ?? 0, controller.signal);
        await this.#checkUserLimits();
        prompt = await readPrompt(this.#scope, this.thread, turn);
        return work(this, prompt);
      });
    } catch (error) {
      if (error instanceof TurnEnded) return store.read((reading) => this.recorded(reading));
      if (error instanceof ModelError && prompt) return this.#recover(error, prompt);
      const isMisconfigured = error instanceof EvercrewError && ['SETUP', 'BAD_REQUEST'].includes(error.code);
      throw isMisconfigured ? ApplicationFailure.nonRetryable(error.message, 'Setup') : error;
    }
  }

  async #checkUserLimits(): Promise<void> {
    const { store, agent } = this.#scope;
    const { user, lead } = this.thread;
    if (user === null || (lead === null && !agent.hooks.usualLimits)) return;
    if (lead === null) await refreshLimits(store, agent, user);
    const refusal = await store.read((reading) => modelCallRefusal(reading, this.thread));
    if (refusal) throw ApplicationFailure.nonRetryable(refusal, 'Limit');
  }

  /** Listeners that pass the reply on to the turn's readers as it streams. */
  showReply(): Listener {
    const writer = new DraftWriter(this.#scope.store, this.thread.n, this.#draft);
    this.#writer = writer;
    return {
      onText: (piece) => writer.append('text', piece),
      onThinking: (piece) => writer.append('thinking', piece),
      onReset: () => writer.reset(),
    };
  }

  get reasoning(): string {
    return this.#draft.thinking.slice(0);
  }

  /** For the transaction that records the reply. */
  async saveLog(tx: Tx): Promise<void> {
    await this.#log?.save(tx);
  }

  async recorded({ db }: Pick<Tx, 'db'>): Promise<StepResult> {
    this.#isRecorded = true;
    return (await recordedStep(db, await findTurn(db, this.#draft.turn), this.#draft.step)) as StepResult;
  }

  async ask(
    endpoints: Endpoint[],
    request: Omit<ModelRequest, 'signal'>,
    tokens: number,
    purpose: ModelCall['purpose'] = 'reply',
  ): Promise<ModelReply & { startedAt: number }> {
    const { store, callLimits, fallbacks } = this.#scope;
    const releases: (() => void)[] = [];
    const reason = purpose === 'summary' ? 'The earlier conversation is being summarized.' : undefined;
    let queuedAt: number | null = null;
    let asked: Endpoint | undefined;
    try {
      for (const limit of callLimits) {
        const onWait = () => {
          if (queuedAt === null)
            void this.#showWaiting(`As many model calls are in flight as may be: ${limit.description}.`);
          queuedAt ??= Date.now();
        };
        // A person is watching a chat, so it does not queue behind a fan-out.
        const { kind, user } = this.thread;
        releases.push(await limit.acquire({ isUrgent: kind === 'chat', key: user, signal: this.#signal, onWait }));
      }
      if (queuedAt || reason) await this.#showWaiting(reason);
      const startedAt = Date.now();
      this.#sent = { at: startedAt, tokens };
      const files = {
        loadFile: async (id: string) => wholeFile(store, await store.read(({ db }) => getOwnFile(db, this.thread, id))),
        isLastAttempt: this.#turn.failures + 1 >= store.limits.modelAttempts,
      };
      const stream = () =>
        fallbacks.call(endpoints, (endpoint) => {
          // The model before it may have failed in mid-reply.
          request.onReset();
          asked = endpoint;
          const start = { purpose, queued_at: queuedAt };
          queuedAt = null;
          return this.#send(endpoint, { ...request, ...files, signal: this.#signal }, start);
        });
      return { ...(await withTimeBudget(store, this.thread, this.#turn.id, this.#time, stream)), startedAt };
    } catch (error) {
      if (asked && this.#signal.reason instanceof TurnEnded) await this.#chargeInterrupted(asked, tokens);
      throw error;
    } finally {
      for (const release of releases) release();
    }
  }

  async #send(endpoint: Endpoint, request: ModelRequest, start: Pick<Row<'model_calls'>, 'purpose' | 'queued_at'>) {
    const { store } = this.#scope;
    const [thread, turn] = [this.thread, this.#turn];
    const endpoints = [endpoint, ...endpointsOf(this.#scope)];
    const call = { ...start, thread: thread.n, turn: turn.id, step: turn.step, model: endpoint.model };
    const log = new ModelCallLog(this.store, call, request, (json) => redactJson(json, endpoints));
    this.#log = log;
    const timed = (listener: (piece: string) => void) => (piece: string) => {
      log.heard();
      listener(piece);
    };
    const listeners = { onText: timed(request.onText), onThinking: timed(request.onThinking), onSending: log.sending };
    try {
      const reply = await observeModel(store, { thread, turn }, streamReply, endpoint, { ...request, ...listeners });
      log.replied(reply);
      return reply;
    } catch (error) {
      if (this.#signal.aborted) log.broke(this.#signal.reason instanceof TurnEnded ? 'stopped' : 'interrupted');
      else log.broke('failed', cut(redact(messageOf(error), endpoints)));
      throw error;
    }
  }

  async #chargeInterrupted(endpoint: Endpoint, inputTokens: number): Promise<void> {
    if (this.thread.user === null) return;
    const outputTokens = Math.ceil((this.#draft.text.length + this.#draft.thinking.length) / CHARS_PER_TOKEN);
    const tokens = usageFrom({ inputTokens, outputTokens });
    const estimate = { ...tokens, costUsd: costOf(endpoint, tokens) };
    await this.store.write((tx) => chargeInterruptedCall(tx, this.thread, estimate, endpoint.model));
  }

  /** Records what the turn is waiting for. It never rejects, since a failed status update must not fail the call. */
  async #showWaiting(detail: string | undefined): Promise<void> {
    const waiting: WaitingFor | undefined = detail === undefined ? undefined : { reason: 'model', detail };
    await this.store.write((tx) => noteWaiting(tx, this.thread, this.#draft, waiting)).catch(() => {});
  }

  /** Temporal does the waiting, so that it shows in the UI and survives a restart. The store does the counting. */
  async #recover(error: ModelError, { window }: Prompt): Promise<ContextFull> {
    const { store, thread } = this;
    const draft = this.#draft;
    const { at: startedAt = Date.now(), tokens = 0 } = this.#sent ?? {};
    const { failures, id, squeeze: before } = this.#turn;
    const { message, overflow } = error;
    const giveUp = (why = '') => ApplicationFailure.nonRetryable(message + why, 'ModelError');
    const attempts = failures + 1;
    const { modelAttempts } = store.limits;
    if (overflow && (overflow.certainty === 'certain' || attempts >= Math.min(EMPTY_STREAMS, modelAttempts))) {
      const overflowState = overflowStateAfter(overflow, { tokens, message }, window, unpack(before));
      if (!overflowState || thread.kind === 'request') throw giveUp();
      await store.write((tx) => recordOverflow(tx, draft, overflowState));
      return CONTEXT_FULL;
    }
    if (error.isLasting) throw giveUp();
    if (attempts >= modelAttempts) {
      throw giveUp(` (gave up after ${attempts} attempt${attempts > 1 ? 's' : ''}, ${settingFor('modelAttempts')})`);
    }
    const delayMs = Math.max(1, Math.ceil(error.retryAfterMs ?? backoffMs(failures, BACKOFF)));
    if (delayMs > MAX_RETRY_AFTER_MS) throw giveUp(` (it asks for a wait of ${Math.round(delayMs / 60_000)} minutes)`);

    await store.write(async (tx) => {
      await recordUsage(tx, id, startedAt);
      await recordFailure(tx, thread, draft, { reason: 'model', detail: message, retryAt: tx.now + delayMs });
    });
    throw ApplicationFailure.create({ type: 'ModelError', message, nextRetryDelay: delayMs });
  }
}

interface Begun extends Pick<Allowance, 'time'> {
  thread: Thread;
  turn: Row<'turns'>;
  draft: Draft;
}

async function beginWhenFree(scope: AgentScope, own: Attempt, position: TurnPosition): Promise<StepResult | Begun> {
  // Only the beginning of a turn is an event, and so must be synced.
  const isBegun = position.step > 0 || own.isAhead;
  const readOpen = async (db: Db) => {
    const turn = await findTurn(db, position.turn);
    return turn?.status === 'running' && turn.step === position.step ? turn : undefined;
  };
  const store = scope.store.scopedTo({ workflow_id: own.workflowId });
  for (;;) {
    const begun = await store[isBegun ? 'writeUnsynced' : 'write']((tx) => begin(scope, tx, own, position));
    if (!('elsewhere' in begun)) return begun;
    await waitForOtherProcess(scope, begun.elsewhere, readOpen, own.controller.signal);
  }
}

async function begin(
  scope: AgentScope,
  tx: Tx,
  own: Attempt,
  position: TurnPosition,
): Promise<StepResult | Begun | { elsewhere: Thread }> {
  const thread = await threadOfWorkflow(tx.db, own.workflowId);
  const turn = thread && (await beginTurn(tx, thread, position.turn));
  if (thread && turn?.is_ahead && !own.isAhead) await markFollowed(tx, thread, turn.id);
  const recorded = await recordedStep(tx.db, turn, position.step);
  if (recorded || !thread || !turn) return recorded as StepResult;
  if (await isRunningElsewhere(tx.db, turn, scope)) return { elsewhere: thread };

  const { refusal, time } = await allowanceOf(tx.db, thread, turn, capsOf(scope));
  if (refusal) throw ApplicationFailure.nonRetryable(refusal, 'Limit');
  return { thread, turn, time, draft: await beginAttempt(tx, turn, scope.host) };
}

/** A stale attempt, whose model call has been made by another meanwhile, ends nothing. */
function fail({ store }: AgentScope, { workflowId }: Attempt, position: TurnPosition, error: string): Promise<void> {
  return store.scopedTo({ workflow_id: workflowId }).write(async (tx) => {
    const thread = await threadOfWorkflow(tx.db, workflowId);
    const turn = thread && (await beginTurn(tx, thread, position.turn));
    const isCurrent = turn?.status === 'running' && turn.step === position.step;
    if (thread && isCurrent) await endTurn(tx, thread, turn, { status: 'failed', error: cut(error) });
  });
}
