import type { ServerResponse } from 'node:http';
import { z } from 'zod';
import type { PruneResult } from '../../core/retention/tally.ts';
import { Export } from '../../protocol/schemas/export.ts';
import { Backlog } from '../../protocol/schemas/views.ts';
import { ok, route } from './route.ts';
import { StreamWriter } from './stream-writer.ts';

const Integer = z.number().int();

const Prune = z.strictObject({
  olderThanMs: Integer.min(0).describe('Delete what has been idle or over for longer than this.'),
  dryRun: z.boolean().optional().describe('Only count.'),
  after: z
    .string()
    .regex(/^[0-4]-[0-9]{1,15}$/, 'must be the "next" of an earlier reply')
    .optional(),
});
const Pruned = z.object({
  chats: Integer,
  jobs: Integer,
  runs: Integer,
  tasks: Integer,
  events: Integer.describe('Those that had outlived their chat.'),
  next: z.string().optional().describe('Set while there is more: ask again, with this as "after".'),
}) satisfies z.ZodType<PruneResult>;

export const MAINTENANCE_ROUTES = [
  route({
    method: 'get',
    path: '/v1/chats/:id/export',
    name: 'exportChat',
    summary: 'Get all of a chat and its jobs',
    access: 'user',
    replies: { 200: Export },
    async handle({ ops, id }) {
      const text = await ops.maintenance.exportChat(id);
      return { send: (response) => sendDocument(response, text, ops.limits.stalledReaderMs) };
    },
  }),
  route({
    method: 'post',
    path: '/v1/prune',
    name: 'prune',
    summary: 'Delete idle chats and ended jobs, runs and tasks',
    access: 'operator',
    body: Prune,
    replies: { 200: Pruned },
    handle: async ({ ops, body }) => ok(await ops.maintenance.prune(body)),
  }),
  route({
    method: 'get',
    path: '/v1/backlog',
    name: 'getBacklog',
    summary: 'Say how much new work is waiting, and for how long',
    access: 'operator',
    replies: { 200: Backlog },
    handle: async ({ ops }) => ok(await ops.maintenance.backlog()),
  }),
];

/** A failure destroys the connection, so that no client mistakes a truncated export for a complete one. */
async function sendDocument(response: ServerResponse, text: AsyncIterable<string>, stalledMs: number): Promise<void> {
  response.writeHead(200, {
    'content-type': 'application/json; charset=utf-8',
    'cache-control': 'no-store',
    'x-content-type-options': 'nosniff',
  });
  const writer = new StreamWriter(response, stalledMs);
  try {
    if (response.req.method !== 'HEAD') for await (const chunk of text) await writer.write(chunk);
    writer.end();
  } catch (error) {
    response.destroy();
    throw error;
  }
}
