/** The shape of an exported chat. Fields may be added within a version. */
import { z } from 'zod';
import type { ReplyParts } from '../parts.ts';
import { APPROVAL_STATUSES } from '../resources.ts';
import { AnyJson, Chat, File, Files, Job, Message, Usage } from './resources.ts';

const span = {
  startedAt: z.int().optional(),
  endedAt: z.int().optional(),
  extra: AnyJson.optional().describe("Fields of the model server's own."),
};

export const Call = z.object({
  callId: z.string(),
  name: z.string(),
  arguments: AnyJson,
  ok: z.boolean().optional(),
  result: AnyJson.optional(),
  approval: z
    .object({
      id: z.string(),
      status: z.enum(APPROVAL_STATUSES),
      createdAt: z.int(),
      decidedAt: z.int().optional(),
      decidedBy: z.string().optional(),
      reason: z.string().optional(),
    })
    .optional(),
  ...span,
});
const Parts = AnyJson.describe(
  "The order of the reply's text, reasoning and calls.",
) as z.ZodType as z.ZodType<ReplyParts>;
/** One reply of the model. */
export const Step = z.object({
  step: z.int(),
  text: z.string(),
  usage: Usage,
  model: z.string().optional(),
  parts: Parts.optional(),
  rejection: z
    .object({ text: z.string(), problems: z.string() })
    .optional()
    .describe('A reply that did not fit the output schema.'),
  calls: z.array(Call),
  ...span,
});
export const Turn = z.object({
  turnId: z.string(),
  cause: z.string().describe('message or report in a chat; task or answer in a job.'),
  messageId: z.string().optional(),
  prompt: z.string(),
  files: Files.describe('Those that came with the prompt.'),
  output: AnyJson.optional(),
  status: z
    .enum(['waiting', 'withdrawn', 'running', 'completed', 'stopped', 'failed'])
    .describe('withdrawn if its job ended before it began.'),
  error: z.string().optional(),
  createdAt: z.int(),
  endedAt: z.int().optional(),
  usage: Usage,
  steps: z.array(Step),
});
export const Steer = z.object({
  text: z.string(),
  createdAt: z.int(),
  readAt: z
    .object({ turnId: z.string(), step: z.int() })
    .optional()
    .describe('The reply for which the model first read it.'),
});
const transcript = {
  summary: z.string().optional().describe('What the model is shown in place of the older turns.'),
  turns: z.array(Turn),
};

export const Export = z.object({
  format: z.literal('evercrew-chat'),
  version: z.literal(1),
  exportedAt: z.int(),
  chat: Chat.extend({ instructions: z.string().optional() }),
  messages: z.array(Message),
  ...transcript,
  jobs: z.array(Job.extend({ steers: z.array(Steer), ...transcript })),
  files: z
    .array(File.extend({ data: z.array(z.object({ base64: z.string() })).describe('Join these to get the whole.') }))
    .describe('Of the chat and its jobs.'),
});
