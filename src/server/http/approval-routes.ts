import { ApprovalFilter, Decision } from '../../protocol/schemas/input.ts';
import { Approval, pageOf } from '../../protocol/schemas/resources.ts';
import { ok, page, route } from './route.ts';

export const APPROVAL_ROUTES = [
  route({
    method: 'get',
    path: '/v1/approvals',
    name: 'listApprovals',
    summary: 'List the skill calls that wait for a person, or those that have been decided',
    access: 'user',
    query: ApprovalFilter,
    replies: { 200: pageOf('approvals', Approval) },
    handle: async ({ ops, query }) => page('approvals', await ops.approvals.list(query)),
  }),
  route({
    method: 'get',
    path: '/v1/approvals/:id',
    name: 'getApproval',
    summary: 'Get an approval, open or not',
    access: 'user',
    replies: { 200: Approval },
    handle: async ({ ops, id }) => ok(await ops.approvals.get(id)),
  }),
  route({
    method: 'post',
    path: '/v1/approvals/:id',
    name: 'decideApproval',
    summary: 'Approve or refuse a skill call',
    access: 'user',
    body: Decision,
    replies: { 202: Approval },
    handle: async ({ ops, id, body }) => ({ status: 202, body: await ops.approvals.decide(id, body) }),
  }),
];
