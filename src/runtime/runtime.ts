import { randomBytes } from 'node:crypto';
import {
  type Activities,
  type AgentWork,
  Attempts,
  createAgentWork,
  createRecordActivities,
  guarded,
  lastActivity,
} from '../../activities/index.ts';
import type { AgentDefinition } from '../agent/definition.ts';
import { Fallbacks } from '../agent/models/fallbacks.ts';
import type { Model } from '../agent/models/model.ts';
import { preload } from '../agent/models/provider.ts';
import { Semaphore } from '../common/semaphore.ts';
import { repeat, within } from '../common/timing.ts';
import { COLLECT_MS, collectFiles } from '../core/files/collect.ts';
import { leave, markHost, registerAgent, removeHostQueries, unregisterAgent } from '../core/hosts/hosts.ts';
import { acquireLease, RENEWAL_MS } from '../core/leases/leases.ts';
import { CallLimit } from '../core/model-limits/call-limit.ts';
import { Tickets } from '../core/model-limits/tickets.ts';
import { startRetention } from '../core/retention/retention.ts';
import { FIRING_MS, fireDueSchedules } from '../core/schedules/firing.ts';
import { indexNewTexts } from '../core/search/indexer.ts';
import type { Log } from '../core/telemetry/log.ts';
import { flushSpans } from '../core/telemetry/tracing.ts';
import { beginTurnAhead } from '../core/turns/run-ahead.ts';
import { expireNotifications } from '../core/waits/notifications.ts';
import { agentQueue } from '../protocol/deployment.ts';
import { EvercrewError } from '../protocol/errors.ts';
import { settingFor } from '../protocol/limits.ts';
import { LLM_AGENT } from '../protocol/temporal.ts';
import { isOutage, type Store, type Tx } from '../store/store.ts';
import type { Thread } from '../store/tables.ts';
import { backlogLogger } from './backlog/backlog-log.ts';
import { Feeder } from './backlog/feeder.ts';
import { checkPairing } from './check-pairing.ts';
import type { EmbeddedServer } from './embedded/index.ts';
import { InboxDispatcher } from './inbox-dispatcher.ts';
import { blameRecordsAt, type StorePlace } from './leases/blame-records.ts';
import { LeaseKeeper, ownLeases } from './leases/lease-keeper.ts';
import { Watchdog } from './leases/watchdog.ts';
import { LostActivities } from './lost-activities.ts';
import { PipelineSchedules } from './pipeline-schedules.ts';
import type { Settings, WebhookSettings } from './settings.ts';
import { SWEEP_MS, Sweeper } from './sweeper.ts';
import { reasonOf, type Service, Temporal } from './temporal.ts';
import { WebhookSender } from './webhook-sender.ts';
import { Workers } from './workers.ts';

/** Each part of closing gets this long, so that a Temporal that is away cannot hold the process. */
const CLOSE_STEP_MS = 1200;
const SCRUB_MS = 1000;
const NETWORKED_ADMISSIONS = 8;
const EXPIRY_MS = 3600_000;

interface Parts {
  store: Store;
  place: StorePlace;
  log: Log;
  embedded?: EmbeddedServer;
  retentionMs?: number;
  webhook?: WebhookSettings;
  sharesModelCalls?: boolean;
  history?: Settings['history'];
}

interface Hosted {
  agent: AgentDefinition;
  stays: boolean;
  attempts: Attempts;
  callLimits: CallLimit[];
  activities: Activities;
  startTurn: AgentWork['startTurn'];
}

/** One process's part in running agents: its store, its link to Temporal, its workers and its periodic checks. */
export class Runtime {
  /** Names this process among those that share the store. */
  readonly id: string;
  readonly store: Store;
  readonly log: Log;
  readonly temporal: Temporal;
  readonly feeder: Feeder;
  readonly inboxDispatcher: InboxDispatcher;
  /** Lines up the writes that admit new work, so that a flood of them leaves the store to others too. */
  readonly admissions: Semaphore;
  readonly workers: Workers;
  readonly pipelineSchedules: PipelineSchedules;
  /** Called last of all in closing. */
  onClosed?: () => void;
  readonly #embedded?: EmbeddedServer;
  readonly #hosted = new Map<string, Hosted>();
  readonly #closing = new AbortController();
  readonly #sharesModelCalls: boolean;
  readonly #hasCompactHistory: boolean;
  readonly #callLimit: CallLimit;
  readonly #lostActivities: LostActivities;
  readonly #leases: LeaseKeeper;
  readonly #watchdog: Watchdog;
  readonly #webhooks?: WebhookSender;
  readonly #stopTimers: (() => void)[];
  #scrubbing?: NodeJS.Timeout;
  #closed?: Promise<void>;

  private constructor(
    { store, place, log, embedded, retentionMs, webhook, sharesModelCalls = false, history }: Parts,
    id: string,
    temporal: Temporal,
  ) {
    this.id = id;
    ownLeases.add(this.id);
    this.store = store;
    this.log = log;
    this.temporal = temporal;
    this.#embedded = embedded;
    this.#leases = new LeaseKeeper(store, blameRecordsAt(place), log);
    this.#watchdog = new Watchdog(this.id, place, log);
    this.#lostActivities = new LostActivities(store, temporal, id);
    this.#sharesModelCalls = sharesModelCalls;
    this.#hasCompactHistory = history === 'compact';
    this.#callLimit = this.#limitCalls('', store.limits.maxModelCalls, settingFor('maxModelCalls'));
    this.admissions = new Semaphore(store.isNetworked ? NETWORKED_ADMISSIONS : 1);
    this.inboxDispatcher = new InboxDispatcher(store, temporal, log);
    this.workers = new Workers(temporal, log);
    this.pipelineSchedules = new PipelineSchedules(store, temporal);
    this.#webhooks = webhook && new WebhookSender(store, webhook, log);
    const sweeper = new Sweeper(store, temporal);
    const warn = (error: unknown) =>
      log.warn({ error: reasonOf(error) }, 'A background check failed, and will run again');
    const warnUnlessOutage = (error: unknown) => isOutage(error) || warn(error);
    this.feeder = new Feeder(store, () => this.#saturatedAgents, warnUnlessOutage);
    this.#stopTimers = [
      () => this.feeder.stop(),
      repeat(SWEEP_MS, backlogLogger(store, log), warnUnlessOutage),
      repeat(SWEEP_MS, () => sweeper.sweep(), warn),
      repeat(SWEEP_MS, this.pipelineSchedules.sync, warn),
      repeat(FIRING_MS, () => fireDueSchedules(store, this.agentIds), warnUnlessOutage),
      repeat(RENEWAL_MS, () => this.#keepLeases(), warnUnlessOutage),
      repeat(COLLECT_MS, async () => void (await collectFiles(store)), warnUnlessOutage),
      repeat(SWEEP_MS, async () => void (await indexNewTexts(store, SWEEP_MS / 4)), warnUnlessOutage),
      repeat(EXPIRY_MS, () => expireNotifications(store), warnUnlessOutage),
      startRetention({ store, log, retentionMs }, warn),
    ];
  }

  static async connect(parts: Parts & { service: Service; onNotice?(line: string): void }): Promise<Runtime> {
    // Do this before any worker starts, or the throwaway chats of a killed process could resume.
    await new LeaseKeeper(parts.store, blameRecordsAt(parts.place), parts.log).expireSilent();
    const id = randomBytes(8).toString('hex');
    const temporal = await Temporal.connect({ ...parts.service, lease: id }, parts.store.deployment, parts.log);
    try {
      const notices = await Promise.all([temporal.registerAttributes(), checkPairing(parts.store, temporal)]);
      for (const notice of notices.flat()) if (notice) parts.onNotice?.(notice);
    } catch (error) {
      await temporal.connection.close();
      throw error;
    }
    return new Runtime(parts, id, temporal);
  }

  /** Aborts when the runtime begins to close. */
  get closing(): AbortSignal {
    return this.#closing.signal;
  }

  get agentIds(): string[] {
    return [...this.#hosted.keys()];
  }

  /** The agent with this id, if this process hosts it. */
  definitionOf(agent: string): AgentDefinition | undefined {
    return this.#hosted.get(agent)?.agent;
  }

  /**
   * Clears the store's files of erased rows in a moment. That holds up every writer, so requests that come close together
   * share one pass.
   */
  scrubSoon(onError: (error: unknown) => void): void {
    this.#scrubbing ??= setTimeout(() => {
      this.#scrubbing = undefined;
      if (!this.closing.aborted) this.store.scrub().catch(onError);
    }, SCRUB_MS).unref();
  }

  /** Whether a model call, a skill or a delivery is under way here. */
  get isBusy(): boolean {
    return this.inboxDispatcher.isBusy || [...this.#hosted.values()].some(({ attempts }) => attempts.size > 0);
  }

  /** When a workflow last had an activity here, by `performance.now()`. */
  get lastActivityAt(): number {
    return lastActivity.at;
  }

  /** Takes on an agent's work, unfinished work included. `stays` tells others that this process will not end when idle. */
  async host(agent: AgentDefinition, { stays, standIn }: { stays: boolean; standIn?: Model }): Promise<void> {
    this.closing.throwIfAborted();
    const models = agent.modelsWith(standIn);
    const hosted = { ...(this.#hosted.get(agent.id) ?? this.#prepare(agent, models)), stays };
    this.#hosted.set(agent.id, hosted);
    await this.store.write((tx) => this.#register(tx, agent, stays));
    await Promise.all([
      this.workers.serve(this.temporal.queue, this.#guard(createRecordActivities(this.store))),
      this.workers.serve(agentQueue(this.temporal.queue, agent.id), hosted.activities),
    ]);
    for (const model of models) preload(model).catch(() => {});
  }

  /** In the transaction that admits a message, begins its turn if it can. Returns what to do after the commit. */
  async runAhead(tx: Tx, chat: Thread, turn: number): Promise<(() => void) | undefined> {
    const hosted = this.#hosted.get(chat.agent);
    const isOwn = (chat.process ?? this.id) === this.id && hosted?.attempts.hasRoomAhead(chat.workflow_id);
    if (!hosted || !isOwn || !(await beginTurnAhead(tx, chat, turn))) return undefined;
    this.inboxDispatcher.delayBriefly(chat.n);
    return () => hosted.startTurn(chat, turn);
  }

  /** Serves the queues that only this process's throwaway chats with the agent, and their specialists' jobs, use. */
  async hostThrowaways(agent: string): Promise<void> {
    const hosted = this.#hosted.get(agent);
    for (const { id } of hosted ? [hosted.agent, ...hosted.agent.workers] : []) {
      const activities = this.#hosted.get(id)?.activities;
      if (activities) await this.workers.serve(agentQueue(this.temporal.queue, id, this.id), activities);
    }
  }

  /** Stops hosting an agent. Its calls are cut off, to run again wherever it is next defined. */
  async unhost(agent: string): Promise<void> {
    const hosted = this.#hosted.get(agent);
    if (!hosted || this.closing.aborted) return;
    this.#hosted.delete(agent);
    await this.store.write((tx) => unregisterAgent(tx, this.id, agent));
    await Promise.all([
      this.workers.drop(agentQueue(this.temporal.queue, agent), agentQueue(this.temporal.queue, agent, this.id)),
      hosted.attempts.close(),
    ]);
    await this.store.scrub();
  }

  /** Unfinished work is left as it is, and resumes at the next start. */
  close(): Promise<void> {
    this.#closed ??= this.#close();
    return this.#closed;
  }

  /** What can still be done while the process exits. */
  closeNow(): void {
    try {
      this.store.writeNow((db) => removeHostQueries(db, this.id));
    } catch {
      // The next start cleans up, as after a crash.
    }
    this.#embedded?.releaseSync();
  }

  async #close(): Promise<void> {
    const step = (work: Promise<unknown>) =>
      within(CLOSE_STEP_MS, work).catch((error) =>
        this.log.debug({ error: reasonOf(error) }, 'A step of closing failed'),
      );
    this.#closing.abort(
      new EvercrewError('UNAVAILABLE', 'evercrew is shutting down. Accepted work resumes at the next start.'),
    );
    this.store.changes.end(this.closing.reason);
    for (const stop of this.#stopTimers) stop();
    const attempts = [...this.#hosted.values()].map((hosted) => hosted.attempts);
    await step(Promise.all([this.workers.setPaused(true), ...attempts.map((each) => each.close())]));
    await step(this.#watchdog.close());
    await step(this.store.write((tx) => leave(tx, this.id)).then(() => this.inboxDispatcher.terminateErased()));
    this.inboxDispatcher.stop();
    if (this.#webhooks) for (const end of ['flush', 'close'] as const) await step(this.#webhooks[end]());
    await step(this.store.scrub());
    await step(Promise.all([this.temporal.connection.close(), flushSpans()]));
    await this.store.close();
    await this.#embedded?.release();
    ownLeases.delete(this.id);
    this.onClosed?.();
  }

  #prepare(agent: AgentDefinition, models: Model[]): Omit<Hosted, 'stays'> {
    const attempts = new Attempts();
    const callLimits = agent.maxModelCalls
      ? [this.#limitCalls(agent.id, agent.maxModelCalls, 'maxModelCalls'), this.#callLimit]
      : [this.#callLimit];
    const scope = {
      host: this.id,
      store: this.store,
      agent,
      models,
      fallbacks: new Fallbacks(),
      callLimits,
      watch: this.#watchdog.watch,
    };
    const compact = this.#hasCompactHistory ? { isRunning: (id: string) => this.temporal.isRunning(id) } : undefined;
    const { activities, startTurn } = createAgentWork(scope, attempts, compact);
    return { agent, attempts, callLimits, activities: this.#guard(activities), startTurn };
  }

  #limitCalls(name: string, size: number, setting: string): CallLimit {
    const tickets = this.#sharesModelCalls ? new Tickets(this.store, { name, size, process: this.id }) : undefined;
    return new CallLimit(size, setting, tickets);
  }

  get #saturatedAgents(): string[] {
    return this.agentIds.filter((id) => this.#hosted.get(id)?.callLimits.some((limit) => limit.isSaturated));
  }

  #guard(activities: object): Activities {
    return guarded(activities, this.store.deployment, this.temporal.hidesTexts);
  }

  /** The `llm` service runs as an agent does, but nobody can address it as one. */
  #register(tx: Tx, agent: AgentDefinition, stays: boolean): Promise<void> {
    return agent.id === LLM_AGENT ? markHost(tx, this.id, agent.id, stays) : registerAgent(tx, this.id, agent, stays);
  }

  async #keepLeases(): Promise<void> {
    if (this.isBusy) this.#watchdog.start();
    if (!(await this.#leases.renew(this.id))) {
      // The process is new, or another took it for gone, as it may after a day's silence.
      await this.store.writeUnsynced(async (tx) => {
        if (this.closing.aborted) return;
        await acquireLease(tx, this.id);
        for (const { agent, stays } of this.#hosted.values()) await this.#register(tx, agent, stays);
      });
    }
    this.#watchdog.noteRenewal();
    await this.#leases.expireSilent();
    // Not awaited, since the next renewal must not wait for Temporal.
    if (this.#hosted.size > 0) void this.#lostActivities.look();
  }
}
