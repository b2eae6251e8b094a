import { z } from 'zod';
import { Definition } from '../../core/pipelines/definition/schema.ts';
import { NewRun, Nothing, Paging, RunFilter } from '../../protocol/schemas/input.ts';
import { Pipeline, pageOf, Run } from '../../protocol/schemas/resources.ts';
import { ok, page, route, waitQuery } from './route.ts';

export const PIPELINE_ROUTES = [
  route({
    method: 'put',
    path: '/v1/pipelines/:name',
    name: 'savePipeline',
    summary: 'Save a pipeline, and its schedule',
    access: 'operator',
    body: z.unknown(),
    documentedBody: Definition.partial({ name: true }),
    replies: { 200: Pipeline },
    handle: async ({ ops, id, body }) => ok(await ops.pipelines.save(id, body)),
  }),
  route({
    method: 'get',
    path: '/v1/pipelines',
    name: 'listPipelines',
    summary: 'List pipelines',
    access: 'user',
    query: Paging,
    replies: { 200: pageOf('pipelines', Pipeline) },
    handle: async ({ ops, query }) => page('pipelines', await ops.pipelines.list(query)),
  }),
  route({
    method: 'get',
    path: '/v1/pipelines/:name',
    name: 'getPipeline',
    summary: 'Get a pipeline',
    access: 'user',
    replies: { 200: Pipeline },
    handle: async ({ ops, id }) => ok(await ops.pipelines.get(id)),
  }),
  route({
    method: 'delete',
    path: '/v1/pipelines/:name',
    name: 'deletePipeline',
    summary: 'Delete a pipeline and its schedule; its runs go on',
    access: 'operator',
    replies: { 204: null },
    handle: ({ ops, id }) => ops.pipelines.delete(id).then(() => ({ status: 204 })),
  }),
  route({
    method: 'post',
    path: '/v1/pipelines/:name/runs',
    name: 'startRun',
    summary: 'Run a pipeline',
    access: 'user',
    query: waitQuery('Reply only once the run has ended.'),
    body: NewRun,
    replies: { 200: Run, 202: Run },
    async handle({ ops, id, query, body, signal }) {
      const run = await ops.pipelines.startRun(id, body);
      return query.wait ? ok(await ops.pipelines.waitForRun(run.id, signal)) : { status: 202, body: run };
    },
  }),
  route({
    method: 'get',
    path: '/v1/runs',
    name: 'listRuns',
    summary: 'List runs, nested ones included',
    access: 'user',
    query: RunFilter,
    replies: { 200: pageOf('runs', Run) },
    handle: async ({ ops, query }) => page('runs', await ops.pipelines.listRuns(query)),
  }),
  route({
    method: 'get',
    path: '/v1/runs/:id',
    name: 'getRun',
    summary: 'Get a run',
    access: 'user',
    query: waitQuery('Reply only once the run has ended.'),
    replies: { 200: Run },
    handle: async ({ ops, id, query, signal }) =>
      ok(await (query.wait ? ops.pipelines.waitForRun(id, signal) : ops.pipelines.getRun(id))),
  }),
  route({
    method: 'post',
    path: '/v1/runs/:id/cancel',
    name: 'cancelRun',
    summary: 'Cancel a run and its steps',
    access: 'user',
    body: Nothing,
    replies: { 202: Run },
    handle: async ({ ops, id }) => ({ status: 202, body: await ops.pipelines.cancelRun(id) }),
  }),
  route({
    method: 'post',
    path: '/v1/runs/:id/retry',
    name: 'retryRun',
    summary: 'Go on from the steps that failed or were cancelled',
    access: 'user',
    query: waitQuery('Reply only once the run has ended.'),
    body: Nothing,
    replies: { 200: Run, 202: Run },
    async handle({ ops, id, query, signal }) {
      const run = await ops.pipelines.retryRun(id);
      return query.wait ? ok(await ops.pipelines.waitForRun(id, signal)) : { status: 202, body: run };
    },
  }),
];
