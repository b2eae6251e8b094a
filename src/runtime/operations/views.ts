import type { z } from 'zod';
import { listChatSummaries } from '../../core/chats/views.ts';
import { describeSeriesJob, listSeriesJobs, type SeriesFilter, type SeriesJob } from '../../core/jobs/series.ts';
import { listSpans } from '../../core/jobs/timeline.ts';
import { listJobSummaries, summarizeJob } from '../../core/jobs/views.ts';
import { describeGraph, describeStepDetail, listRunSummaries } from '../../core/pipelines/views.ts';
import { followFeed, type SharedFeedEvent } from '../../core/threads/feed.ts';
import { listTurns } from '../../core/turns/queries.ts';
import { listedUser } from '../../core/users/access.ts';
import type { Page, PageRequest } from '../../protocol/resources.ts';
import type { ChatFilter, JobFilter, RunFilter } from '../../protocol/schemas/input.ts';
import type {
  ChatSummary,
  JobSummary,
  RunGraph,
  RunSummary,
  Span,
  StepDetail,
  TurnPage,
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

  chats(filter: z.output<typeof ChatFilter>): Promise<Page<ChatSummary>> {
    return this.#runner.listing(filter, listChatSummaries);
  }

  turns(chat: string, page: PageRequest): Promise<TurnPage> {
    return this.#runner.reading('chat', chat, (reading, { n }) => listTurns(reading, n, page));
  }

  jobs(filter: z.output<typeof JobFilter>): Promise<Page<JobSummary>> {
    return this.#runner.listing(filter, listJobSummaries);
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
    return this.#runner.reading('job', job, (reading, { n }) => listSpans(reading, n, page));
  }

  runs(filter: z.output<typeof RunFilter>): Promise<Page<RunSummary>> {
    return this.#runner.listing(filter, listRunSummaries);
  }

  graph(run: string): Promise<RunGraph> {
    return this.#runner.reading('run', run, (reading, { n }) => describeGraph(reading, n));
  }

  step(run: string, request: PageRequest & { step: string }): Promise<StepDetail> {
    return this.#runner.reading('run', run, (reading, { n }) => describeStepDetail(reading, n, request));
  }

  feed(chats: string[], signal: AbortSignal): AsyncIterable<SharedFeedEvent> {
    return followFeed(this.#store, this.#runner.caller, chats, signal);
  }
}
