import { Failure, Health } from '../../protocol/schemas/resources.ts';
import { AGENT_ROUTES } from './agent-routes.ts';
import { APPROVAL_ROUTES } from './approval-routes.ts';
import { CHAT_ROUTES } from './chat-routes.ts';
import { EVENT_ROUTES } from './event-routes.ts';
import { FILE_ROUTES } from './file-routes.ts';
import { JOB_ROUTES } from './job-routes.ts';
import { MAINTENANCE_ROUTES } from './maintenance-routes.ts';
import { PIPELINE_ROUTES } from './pipeline-routes.ts';
import { ok, type Route, route } from './route.ts';
import { SCHEDULE_ROUTES } from './schedule-routes.ts';
import { USER_ROUTES } from './user-routes.ts';
import { VIEW_ROUTES } from './view-routes.ts';

export const ROUTES: Route[] = [
  route({
    method: 'get',
    path: '/healthz',
    name: 'health',
    summary: 'Say whether work can be accepted',
    access: 'public',
    replies: { 200: Health, 503: Failure },
    handle: async ({ ops }) => ok(await ops.health()),
  }),
  ...AGENT_ROUTES,
  ...CHAT_ROUTES,
  ...JOB_ROUTES,
  ...APPROVAL_ROUTES,
  ...SCHEDULE_ROUTES,
  ...PIPELINE_ROUTES,
  ...MAINTENANCE_ROUTES,
  ...USER_ROUTES,
  ...FILE_ROUTES,
  ...EVENT_ROUTES,
  ...VIEW_ROUTES,
];
