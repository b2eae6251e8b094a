import { z } from 'zod';
import { StepId } from '../../core/pipelines/definition/schema.ts';
import { ChatSearch, Id, JobFilter, Paging, RunFilter, UsageFilter } from '../../protocol/schemas/input.ts';
import { pageOf } from '../../protocol/schemas/resources.ts';
import {
  ChatSummary,
  isIndexing,
  JobSummary,
  Me,
  ModelCall,
  RunGraph,
  RunSummary,
  Span,
  StepDetail,
  TurnPage,
  UsageSummary,
} from '../../protocol/schemas/views.ts';
import { ITEM_STATUSES, MAX_FEED_CHATS } from '../../protocol/views.ts';
import { ok, page, route } from './route.ts';

const Feed = z.object({
  chats: z
    .string()
    .transform((list) => [...new Set(list.split(','))])
    .pipe(z.array(Id).max(MAX_FEED_CHATS))
    .optional()
    .describe('The ids of the chats whose text to stream, with commas between them.'),
});

/** Read-only routes shaped for a user interface, such as the console. */
export const VIEW_ROUTES = [
  route({
    method: 'get',
    path: '/v1/me',
    name: 'getMe',
    summary: 'Say who the caller is',
    access: 'user',
    replies: { 200: Me },
    handle: async ({ ops }) => ok(ops.views.me()),
  }),
  route({
    method: 'get',
    path: '/v1/summaries/usage',
    name: 'getUsageSummary',
    summary: 'Total the tokens and cost by day, agent, model and user, with the dearest chats and jobs',
    access: 'user',
    query: UsageFilter,
    replies: { 200: UsageSummary },
    handle: async ({ ops, query }) => ok(await ops.views.usage(query)),
  }),
  route({
    method: 'get',
    path: '/v1/summaries/chats',
    name: 'listChatSummaries',
    summary: 'List chats with their titles',
    access: 'user',
    query: ChatSearch,
    replies: { 200: pageOf('chats', ChatSummary).extend({ isIndexing }) },
    handle: async ({ ops, query }) => page('chats', await ops.views.chats(query)),
  }),
  route({
    method: 'get',
    path: '/v1/summaries/jobs',
    name: 'listJobSummaries',
    summary: 'List jobs, with previews of their long texts',
    access: 'user',
    query: JobFilter,
    replies: { 200: pageOf('jobs', JobSummary).extend({ isIndexing }) },
    handle: async ({ ops, query }) => page('jobs', await ops.views.jobs(query)),
  }),
  route({
    method: 'get',
    path: '/v1/summaries/runs',
    name: 'listRunSummaries',
    summary: 'List runs, without their steps and values',
    access: 'user',
    query: RunFilter,
    replies: { 200: pageOf('runs', RunSummary) },
    handle: async ({ ops, query }) => page('runs', await ops.views.runs(query)),
  }),
  route({
    method: 'get',
    path: '/v1/chats/:id/turns',
    name: 'listTurns',
    summary: "List a chat's turns with their skill calls, in the order that they began",
    access: 'user',
    query: Paging,
    replies: { 200: TurnPage },
    handle: async ({ ops, id, query }) => ok(await ops.views.turns(id, query)),
  }),
  route({
    method: 'get',
    path: '/v1/jobs/:id/summary',
    name: 'getJobSummary',
    summary: 'Get a job, with previews of its long texts',
    access: 'user',
    replies: { 200: JobSummary },
    handle: async ({ ops, id }) => ok(await ops.views.job(id)),
  }),
  route({
    method: 'get',
    path: '/v1/jobs/:id/timeline',
    name: 'getTimeline',
    summary: "List a job's model calls, skill calls, waits and retries, with their times",
    access: 'user',
    query: Paging,
    replies: { 200: pageOf('spans', Span) },
    handle: async ({ ops, id, query }) => page('spans', await ops.views.timeline(id, query)),
  }),
  route({
    method: 'get',
    path: '/v1/chats/:id/timeline',
    name: 'getTurnTimeline',
    summary: "List the model calls, skill calls, waits and retries of a chat's turn, with their times",
    access: 'user',
    query: Paging.extend({
      turn: z
        .string()
        .regex(/^turn-\d{1,15}$/, "must be a turn's id")
        .optional()
        .describe('Default: the last.'),
    }),
    replies: { 200: pageOf('spans', Span) },
    handle: async ({ ops, id, query }) => page('spans', await ops.views.turnTimeline(id, query)),
  }),
  route({
    method: 'get',
    path: '/v1/model-calls/:id',
    name: 'getModelCall',
    summary: 'Get all that a model was sent in one call, and its reply',
    access: 'operator',
    replies: { 200: ModelCall },
    handle: async ({ ops, id }) => ok(await ops.views.modelCall(id)),
  }),
  route({
    method: 'get',
    path: '/v1/runs/:id/graph',
    name: 'getRunGraph',
    summary: "Get a run's steps and what each waits for, without their responses",
    access: 'user',
    replies: { 200: RunGraph },
    handle: async ({ ops, id }) => ok(await ops.views.graph(id)),
  }),
  route({
    method: 'get',
    path: '/v1/runs/:id/items',
    name: 'listStepItems',
    summary: "List the items of a run's step, with its definition and the start of its response",
    access: 'user',
    query: Paging.extend({ step: StepId, status: z.enum(ITEM_STATUSES).optional() }),
    replies: { 200: StepDetail },
    handle: async ({ ops, id, query }) => ok(await ops.views.step(id, query)),
  }),
  route({
    method: 'get',
    path: '/v1/feed',
    name: 'followFeed',
    summary: 'Hear what is worth reading again, and the text of some chats, on one connection',
    access: 'user',
    query: Feed,
    replies: { 200: 'events' },
    handle: async ({ ops, query, signal }) => ({ events: ops.views.feed(query.chats ?? [], signal) }),
  }),
];
