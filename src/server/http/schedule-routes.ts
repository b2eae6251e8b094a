import { NewSchedule, ScheduleFilter } from '../../protocol/schemas/input.ts';
import { pageOf, Schedule } from '../../protocol/schemas/resources.ts';
import { ok, page, route } from './route.ts';

export const SCHEDULE_ROUTES = [
  route({
    method: 'post',
    path: '/v1/schedules',
    name: 'createSchedule',
    summary: 'Have an agent start a job later, once or repeatedly',
    access: 'user',
    body: NewSchedule,
    replies: { 201: Schedule },
    handle: async ({ ops, body }) => ({ status: 201, body: await ops.schedules.create(body) }),
  }),
  route({
    method: 'get',
    path: '/v1/schedules',
    name: 'listSchedules',
    summary: 'List the schedules that have times to come',
    access: 'user',
    query: ScheduleFilter,
    replies: { 200: pageOf('schedules', Schedule) },
    handle: async ({ ops, query }) => page('schedules', await ops.schedules.list(query)),
  }),
  route({
    method: 'get',
    path: '/v1/schedules/:id',
    name: 'getSchedule',
    summary: 'Get a schedule, with its next times',
    access: 'user',
    replies: { 200: Schedule },
    handle: async ({ ops, id }) => ok(await ops.schedules.get(id)),
  }),
  route({
    method: 'delete',
    path: '/v1/schedules/:id',
    name: 'deleteSchedule',
    summary: 'Delete a schedule; jobs that it has started go on',
    access: 'user',
    replies: { 204: null },
    handle: ({ ops, id }) => ops.schedules.delete(id).then(() => ({ status: 204 })),
  }),
];
