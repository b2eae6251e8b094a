import { Answer, JobFilter, NewJob, Nothing, Steer } from '../../protocol/schemas/input.ts';
import { Job, pageOf } from '../../protocol/schemas/resources.ts';
import { isIndexing } from '../../protocol/schemas/views.ts';
import { ok, page, route, waitQuery } from './route.ts';

export const JOB_ROUTES = [
  route({
    method: 'post',
    path: '/v1/jobs',
    name: 'startJob',
    summary: 'Start a job, in a chat or on its own',
    access: 'user',
    query: waitQuery('Reply only once the job has ended or waits for a person.'),
    body: NewJob,
    replies: { 200: Job, 202: Job },
    async handle({ ops, query, body, signal }) {
      const job = await ops.startJob(body);
      return query.wait ? ok(await ops.waitForJob(job.id, signal)) : { status: 202, body: job };
    },
  }),
  route({
    method: 'get',
    path: '/v1/jobs',
    name: 'listJobs',
    summary: 'List jobs',
    access: 'user',
    query: JobFilter,
    replies: { 200: pageOf('jobs', Job).extend({ isIndexing }) },
    handle: async ({ ops, query }) => page('jobs', await ops.listJobs(query)),
  }),
  route({
    method: 'get',
    path: '/v1/jobs/:id',
    name: 'getJob',
    summary: 'Get a job',
    access: 'user',
    replies: { 200: Job },
    handle: async ({ ops, id }) => ok(await ops.getJob(id)),
  }),
  route({
    method: 'post',
    path: '/v1/jobs/:id/answer',
    name: 'answerJob',
    summary: "Answer a job's open question",
    access: 'user',
    body: Answer,
    replies: { 202: Job },
    handle: async ({ ops, id, body }) => ({ status: 202, body: await ops.answerJob(id, body) }),
  }),
  route({
    method: 'post',
    path: '/v1/jobs/:id/steer',
    name: 'steerJob',
    summary: 'Give a job an instruction to read before its next model call',
    access: 'user',
    body: Steer,
    replies: { 202: Job },
    handle: async ({ ops, id, body }) => ({ status: 202, body: await ops.steerJob(id, body) }),
  }),
  route({
    method: 'post',
    path: '/v1/jobs/:id/cancel',
    name: 'cancelJob',
    summary: 'Cancel a job',
    access: 'user',
    body: Nothing,
    replies: { 202: Job },
    handle: async ({ ops, id }) => ({ status: 202, body: await ops.cancelJob(id) }),
  }),
];
