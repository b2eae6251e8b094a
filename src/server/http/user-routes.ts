import { ChatFilter, UsageFilter } from '../../protocol/schemas/input.ts';
import { Memory, pageOf, UsageReport } from '../../protocol/schemas/resources.ts';
import { ok, page, route } from './route.ts';

export const USER_ROUTES = [
  route({
    method: 'get',
    path: '/v1/usage',
    name: 'getUsage',
    summary: 'Total the tokens and cost by day',
    access: 'user',
    query: UsageFilter,
    replies: { 200: UsageReport },
    handle: async ({ ops, query }) => ok(await ops.users.usage(query)),
  }),
  route({
    method: 'get',
    path: '/v1/memories',
    name: 'listMemories',
    summary: 'List the facts that agents keep about users',
    access: 'user',
    query: ChatFilter,
    replies: { 200: pageOf('memories', Memory) },
    handle: async ({ ops, query }) => page('memories', await ops.users.listMemories(query)),
  }),
  route({
    method: 'delete',
    path: '/v1/memories/:id',
    name: 'deleteMemory',
    summary: 'Make an agent forget a fact',
    access: 'user',
    replies: { 204: null },
    handle: ({ ops, id }) => ops.users.deleteMemory(id).then(() => ({ status: 204 })),
  }),
  route({
    method: 'delete',
    path: '/v1/users/:user',
    name: 'deleteUser',
    summary: "Cancel a user's work, and erase all that they own",
    access: 'operator',
    replies: { 204: null },
    handle: ({ ops, id }) => ops.users.erase(id).then(() => ({ status: 204 })),
  }),
];
