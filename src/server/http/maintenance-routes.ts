import type { ServerResponse } from 'node:http';
import { pipeline } from 'node:stream/promises';
import { z } from 'zod';
import { type ChatExport, EXPORT_FORMAT } from '../../core/chats/export/format.ts';
import type { PruneResult } from '../../core/retention/tally.ts';
import type { ReplyParts } from '../../protocol/parts.ts';
import { APPROVAL_STATUSES } from '../../protocol/resources.ts';
import { AnyJson, Chat, Job, Message } from '../../protocol/schemas/resources.ts';
import { ok, route } from './route.ts';

const Whole = z.number().int();
const Usage = Chat.shape.usage;
const span = { startedAt: Whole.optional(), endedAt: Whole.optional(), extra: AnyJson.optional() };

const Call = z.object({
  callId: z.string(),
  name: z.string(),
  arguments: AnyJson,
  ok: z.boolean().optional(),
  result: AnyJson.optional(),
  approval: z
    .object({
      id: z.string(),
      status: z.enum(APPROVAL_STATUSES),
      createdAt: Whole,
      decidedAt: Whole.optional(),
      reason: z.string().optional(),
    })
    .optional(),
  ...span,
});
const Parts = AnyJson.describe(
  "The order of the reply's text, reasoning and calls.",
) as z.ZodType as z.ZodType<ReplyParts>;
const Turn = z.object({
  turnId: z.string(),
  cause: z.string().describe('message or report in a chat; task or answer in a job.'),
  messageId: z.string().optional(),
  prompt: z.string(),
  status: z.enum(['waiting', 'withdrawn', 'running', 'completed', 'stopped', 'failed']),
  error: z.string().optional(),
  createdAt: Whole,
  endedAt: Whole.optional(),
  usage: Usage,
  steps: z.array(
    z.object({
      step: Whole,
      text: z.string(),
      usage: Usage,
      model: z.string().optional(),
      parts: Parts.optional(),
      calls: z.array(Call),
      ...span,
    }),
  ),
});
const Steer = z.object({
  text: z.string(),
  createdAt: Whole,
  readAt: z.object({ turnId: z.string(), step: Whole }).optional(),
});
const transcript = { summary: z.string().optional(), turns: z.array(Turn) };

const Export = z.object({
  format: z.literal(EXPORT_FORMAT.format),
  version: z.literal(EXPORT_FORMAT.version),
  exportedAt: Whole,
  chat: Chat.extend({ instructions: z.string().optional() }),
  messages: z.array(Message),
  ...transcript,
  jobs: z.array(Job.extend({ steers: z.array(Steer), ...transcript })),
}) satisfies z.ZodType<ChatExport>;

const Prune = z.strictObject({
  olderThanMs: Whole.min(0).describe('Delete what has been idle or over for longer than this.'),
  dryRun: z.boolean().optional().describe('Only count.'),
  after: z
    .string()
    .regex(/^[0-4]-[0-9]{1,15}$/, 'must be the "next" of an earlier reply')
    .optional(),
});
const Pruned = z.object({
  chats: Whole,
  jobs: Whole,
  runs: Whole,
  tasks: Whole,
  events: Whole.describe('Those that had outlived their chat.'),
  next: z.string().optional().describe('Set while there is more: ask again, with this as "after".'),
}) satisfies z.ZodType<PruneResult>;

export const MAINTENANCE_ROUTES = [
  route({
    method: 'get',
    path: '/v1/chats/:id/export',
    name: 'exportChat',
    summary: 'Get all of a chat and its jobs',
    replies: { 200: Export },
    async handle({ ops, id }) {
      const text = await ops.maintenance.exportChat(id);
      return { send: (response) => sendDocument(response, text) };
    },
  }),
  route({
    method: 'post',
    path: '/v1/prune',
    name: 'prune',
    summary: 'Delete idle chats and ended jobs, runs and tasks',
    body: Prune,
    replies: { 200: Pruned },
    handle: async ({ ops, body }) => ok(await ops.maintenance.prune(body)),
  }),
];

/** A failure destroys the connection, so that no client takes a part for the whole. */
function sendDocument(response: ServerResponse, text: AsyncIterable<string>): Promise<void> {
  response.writeHead(200, {
    'content-type': 'application/json; charset=utf-8',
    'cache-control': 'no-store',
    'x-content-type-options': 'nosniff',
  });
  return pipeline(response.req.method === 'HEAD' ? [] : text, response);
}
