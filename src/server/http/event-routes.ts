import { z } from 'zod';
import { UserFilter } from '../../protocol/schemas/input.ts';
import { AnyJson } from '../../protocol/schemas/resources.ts';
import { ok, route } from './route.ts';

const ResumeQuery = z.object({
  after: z
    .string()
    .regex(/^\d{1,15}$/, "(or Last-Event-ID) must be an event's id")
    .transform(Number)
    .default(0)
    .describe('Start after this event. The Last-Event-ID header does the same, and wins.'),
});

export const EVENT_ROUTES = [
  ...(['chat', 'job', 'run'] as const).map((kind) =>
    route({
      method: 'get',
      path: `/v1/${kind}s/:id/events`,
      name: { chat: 'followChat', job: 'followJob', run: 'followRun' }[kind],
      summary: `Follow a ${kind}'s events`,
      access: 'user',
      query: ResumeQuery,
      replies: { 200: 'events' },
      handle: async ({ ops, id, query, signal }) => ({
        events: await ops.followShared(kind, id, { ...query, signal }),
      }),
    }),
  ),
  route({
    method: 'get',
    path: '/v1/events',
    name: 'followWorkers',
    summary: 'Follow the Worker and Approval events of every job and chat',
    access: 'user',
    query: ResumeQuery.extend(UserFilter.shape),
    replies: { 200: 'events' },
    handle: async ({ ops, query, signal }) => ({ events: ops.followWorkers({ ...query, signal }) }),
  }),
  route({
    method: 'get',
    path: '/v1/values/:ref',
    name: 'getValue',
    summary: 'Get the whole of a value that an event or Temporal shows a preview of',
    access: 'user',
    replies: { 200: AnyJson },
    handle: async ({ ops, id }) => ok(await ops.getValue(id)),
  }),
];
