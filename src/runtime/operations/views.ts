import type { z } from 'zod';
import { lastTurnNumber } from '../../core/chats/queries.ts';
import { listChatSummaries } from '../../core/chats/views.ts';
import { describeSeriesJob, listSeriesJobs, type SeriesFilter, type SeriesJob } from '../../core/jobs/series.ts';
import { listJobSummaries, summarizeJob } from '../../core/jobs/views.ts';
import { describeGraph, describeStepDetail, listRunSummaries } from '../../core/pipelines/views.ts';
import { followFeed, type SharedFeedEvent } from '../../core/threads/feed.ts';
import { describeModelCall } from '../../core/timeline/model-calls.ts';
import { listSpans } from '../../core/timeline/spans.ts';
import { listTurns } from '../../core/turns/queries.ts';
import { summarizeUsage } from '../../core/usage/report.ts';
import { assertOperator, listedUser } from '../../core/users/access.ts';
import { turnOf } from '../../protocol/events.ts';
import type { Page, PageRequest } from '../../protocol/resources.ts';
import type { ChatSearch, JobFilter, RunFilter, UsageFilter } from '../../protocol/schemas/input.ts';
import type {
  ChatSummary,
  Found,
  JobSummary,
  Me,
  ModelCall,
  RunGraph,
  RunSummary,
  Span,
  StepDetail,
  StepItem,
  TurnPage,
  UsageSummary,
} from '../../protocol/views.ts';
import { lastEventOf } from '../../store/rows.ts';
import type { Store } from '../../store/store.ts';
import type { OperationRunner } from './runner.ts';

/** The reads that are shaped for a screen or for another protocol. */
export class ViewOperations {
  readonly #runner: OperationRunner;
  readonly #store: Store;

  constructor(runner: OperationRunner, store: Store) {
    this.#runner = runner;
    this.#store = store;
  }

  chats(filter: z.output<typeof ChatSearch>): Promise<Found<ChatSummary>> {
    return this.#runner.searching(filter, listChatSummaries);
  }

  turns(chat: string, page: PageRequest): Promise<TurnPage> {
    return this.#runner.reading('chat', chat, (reading, { n }) => listTurns(reading, n, page));
  }

  jobs(filter: z.output<typeof JobFilter>): Promise<Found<JobSummary>> {
    return this.#runner.searching(filter, listJobSummaries);
  }

  job(id: string): Promise<JobSummary> {
    return this.#runner.reading('job', id, (reading, { n }) => summarizeJob(reading, n));
  }

  seriesJob(id: string): Promise<SeriesJob & { lastEventId: number }> {
    return this.#runner.reading('job', id, async (reading, job) => ({
      ...(await describeSeriesJob(reading, job.n)),
      lastEventId: await lastEventOf(reading.db, job),
    }));
  }

  seriesJobs(filter: Omit<SeriesFilter, 'user'>) {
    return this.#store.read((reading) => listSeriesJobs(reading, { ...filter, user: listedUser(this.#runner.caller) }));
  }

  timeline(job: string, page: PageRequest): Promise<Page<Span>> {
    const request = { ...page, isOperator: this.#runner.caller.operator };
    return this.#runner.reading('job', job, (reading, { n }) => listSpans(reading, { thread: n }, request));
  }

  /** Without a turn, that of the last. */
  turnTimeline(chat: string, { turn: turnId, ...page }: PageRequest & { turn?: string }): Promise<Page<Span>> {
    const request = { ...page, isOperator: this.#runner.caller.operator };
    return this.#runner.reading('chat', chat, async (reading, { n }) => {
      const turn = turnId ? turnOf(turnId) : await lastTurnNumber(reading.db, n);
      return listSpans(reading, { thread: n, turn: turn ?? 0 }, request);
    });
  }

  modelCall(id: string): Promise<ModelCall> {
    assertOperator(this.#runner.caller);
    return this.#store.read((reading) => describeModelCall(reading, id));
  }

  usage(filter: z.output<typeof UsageFilter>): Promise<UsageSummary> {
    return this.#runner.listing(filter, ({ db }, narrowed) => summarizeUsage(db, narrowed));
  }

  me(): Me {
    const { operator = false, user } = this.#runner.caller;
    return { operator, user };
  }

  runs(filter: z.output<typeof RunFilter>): Promise<Page<RunSummary>> {
    return this.#runner.listing(filter, listRunSummaries);
  }

  graph(run: string): Promise<RunGraph> {
    return this.#runner.reading('run', run, (reading, { n }) => describeGraph(reading, n));
  }

  step(run: string, request: PageRequest & { step: string; status?: StepItem['status'] }): Promise<StepDetail> {
    return this.#runner.reading('run', run, (reading, { n }) => describeStepDetail(reading, n, request));
  }

  feed(chats: string[], signal: AbortSignal): AsyncIterable<SharedFeedEvent> {
    return followFeed(this.#store, this.#runner.caller, chats, signal);
  }
}
