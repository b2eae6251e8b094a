/** OpenAI's shapes, as far as an agent has a use for them. Fields that are not named here are reported as ignored. */

import { z } from 'zod';
import { OutputSchema } from '../../../protocol/schemas/input.ts';

/** Bounds the size of one transaction, in which each message is stored as a few rows. */
const MAX_MESSAGES = 10_000;

const Part = z.object({
  type: z.string(),
  text: z.string().nullish(),
  refusal: z.string().nullish(),
  image_url: z.object({ url: z.string() }).nullish(),
  file: z
    .object({ filename: z.string().nullish(), file_data: z.string().nullish(), file_id: z.string().nullish() })
    .nullish(),
});
export type Part = z.output<typeof Part>;
const ToolCall = z.object({ id: z.string(), function: z.object({ name: z.string(), arguments: z.string() }) });

const Message = z.object({
  role: z.enum(['system', 'developer', 'user', 'assistant', 'tool']),
  content: z.union([z.string(), z.array(Part)], { error: 'must be a string or a list of parts' }).nullish(),
  tool_calls: z.array(ToolCall).nullish(),
  tool_call_id: z.string().nullish(),
});
export type Message = z.output<typeof Message>;

export const NewCompletion = z.object({
  model: z.string().min(1).describe("An agent's id or name."),
  messages: z
    .array(Message)
    .min(1)
    .refine(
      (messages) => messages.reduce((sum, { tool_calls }) => sum + 1 + (tool_calls?.length ?? 0), 0) <= MAX_MESSAGES,
      `must hold at most ${MAX_MESSAGES} messages and tool calls`,
    ),
  stream: z.boolean().nullish(),
  stream_options: z.object({ include_usage: z.boolean().nullish() }).nullish(),
  n: z.literal(1, { error: 'must be 1: an agent gives one reply' }).nullish(),
  tool_choice: z
    .enum(['auto', 'none'], { error: 'must be "auto" or "none": an agent calls only its own skills' })
    .nullish(),
  response_format: z
    .object({
      type: z.enum(['text', 'json_object', 'json_schema']),
      json_schema: z
        .object({ name: z.string().nullish(), strict: z.boolean().nullish(), schema: OutputSchema })
        .nullish(),
    })
    .refine(({ type, json_schema }) => type !== 'json_schema' || json_schema?.schema, {
      path: ['json_schema', 'schema'],
      message: 'is missing',
    })
    .nullish(),
});
export type NewCompletion = z.output<typeof NewCompletion>;

const Count = z.number().int();

export const ChatCompletion = z.object({
  id: z.string(),
  object: z.literal('chat.completion'),
  created: Count.describe('Epoch seconds.'),
  model: z.string(),
  choices: z.array(
    z.object({
      index: Count,
      message: z.object({ role: z.literal('assistant'), content: z.string() }),
      finish_reason: z.enum(['stop', 'length']),
    }),
  ),
  usage: z.object({
    prompt_tokens: Count,
    completion_tokens: Count,
    total_tokens: Count,
    prompt_tokens_details: z.object({ cached_tokens: Count }).optional(),
    completion_tokens_details: z.object({ reasoning_tokens: Count }).optional(),
  }),
});

export const ModelEntry = z.object({
  id: z.string(),
  object: z.literal('model'),
  created: Count,
  owned_by: z.string(),
});
export const ModelList = z.object({ object: z.literal('list'), data: z.array(ModelEntry) });

export const OpenAiFailure = z.object({
  error: z.object({ message: z.string(), type: z.string(), param: z.string().nullable(), code: z.string() }),
});
