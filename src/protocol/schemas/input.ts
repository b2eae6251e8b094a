/** What callers may send. HTTP requests, signals from outside and library calls all pass through these. */

import { z } from 'zod';
import { JOB_STATUSES } from '../job.ts';
import { isRecord, type Json, type JsonObject, nestsTooDeep } from '../json.ts';
import {
  ID_PATTERN,
  ID_RULE,
  MAX_FILE_NAME_CHARS,
  MAX_FILES_PER_MESSAGE,
  MAX_NESTING,
  MAX_SEARCH_CHARS,
  MAX_STEP_NAME_CHARS,
  MAX_USER_CHARS,
} from '../limits.ts';
import { APPROVAL_CHOICES, REQUEST_STATUSES } from '../resources.ts';
import { MAX_TIMEOUT_MS } from '../swarm.ts';
import { TURN_STATUSES } from '../views.ts';

export const Id = z.string().regex(ID_PATTERN, ID_RULE);
const Text = z.string().min(1);
const RequestId = Id.optional().describe('Repeating a request with the same id has no second effect.');
const AgentName = Text.describe("An agent's id or name.");
/** Any text that a sign-in service may use for a person, such as `auth0|5f7c` or an e-mail address. */
export const UserId = z
  .string()
  .min(1)
  .max(MAX_USER_CHARS)
  .refine((id) => !/[\p{Cc}\p{Cs}]/u.test(id), 'must have no control characters');
const user = UserId.optional().describe('The user to act for, who then owns the work. Only the operator may send it.');

/** Not `z.json()`, which would drop a key named `__proto__`. */
export const Context = z
  .unknown()
  .refine(isJson, `must be JSON, at most ${MAX_NESTING} levels deep`)
  .transform((value): Json => JSON.parse(JSON.stringify(value)))
  .optional()
  .describe(
    'Any JSON. Jobs inherit it, skills receive it, and the model never sees it. Only the operator may send it.',
  );

const files = z.array(Id).max(MAX_FILES_PER_MESSAGE).optional().describe('Ids from POST /v1/files.');
export const OutputSchema = z
  .unknown()
  .refine((schema) => isRecord(schema) && isJson(schema), 'must be a JSON Schema, as an object')
  .transform((schema): JsonObject => JSON.parse(JSON.stringify(schema)))
  .optional()
  .describe('A JSON Schema that the result must fit. The checked value is then given as "output".');

export const FileName = z
  .string()
  .min(1)
  .max(MAX_FILE_NAME_CHARS)
  .refine((name) => !/[\p{Cc}\p{Cs}]/u.test(name), 'must have no control characters');
export const Upload = z.object({
  name: FileName.optional().describe("A label. In a form, it replaces the file's own name."),
  user: user.describe('The user who is to own it. Only the operator may send it.'),
});

export const NewChat = z.strictObject({ agent: AgentName, id: RequestId, user, context: Context });
export const ChatOptions = z.strictObject({
  id: Id.optional(),
  persist: z.boolean().optional(),
  user,
  context: Context,
});
export const NewMessage = z
  .strictObject({
    text: z.string().describe('It may be empty if there are files.'),
    id: RequestId,
    files,
    output: OutputSchema,
  })
  .refine((message) => message.text || message.files?.length, { path: ['text'], message: 'must not be empty' });
export const Stop = z.strictObject({ turnId: Text.optional().describe('Stop only if this is the running turn.') });
const MessageId = Text.max(128);
export const Rewind = z.strictObject({ messageId: MessageId.describe('This message and all after it are dropped.') });
export const Resend = z.strictObject({
  messageId: MessageId.describe("A user's message. All after it is dropped, and it is answered anew."),
  text: Text.optional().describe('Its new text. It keeps its files.'),
});
export const Fork = z.strictObject({
  id: RequestId,
  messageId: MessageId.optional().describe('Copy what came before this message. Default: every finished turn.'),
});
export const Answer = z.strictObject({
  answer: Text,
  questionId: Text.optional().describe('Answer only if this is the open question.'),
  id: RequestId,
  files,
});
export const Steer = z.strictObject({ text: Text, id: RequestId });
export const Decision = z.strictObject({
  approved: z.boolean(),
  reason: z.string().max(10_000).optional().describe('The model is told the reason for a refusal.'),
});
export const Nothing = z.strictObject({});

export const Notification = z.strictObject({
  key: Text.max(MAX_STEP_NAME_CHARS).describe('What calls have given to waitFor().'),
  data: Context.describe('Any JSON. waitFor() resolves to it. Default: null.'),
  id: RequestId,
});

export const NewJob = z
  .strictObject({
    task: Text,
    chat: Id.optional(),
    agent: AgentName.optional(),
    id: RequestId,
    user,
    context: Context,
    files,
    output: OutputSchema,
  })
  .refine((job) => (job.chat === undefined) !== (job.agent === undefined), 'needs either "chat" or "agent", not both')
  .refine((job) => job.chat === undefined || job.context === undefined, {
    path: ['context'],
    message: 'cannot go with "chat": a job inherits the context of its chat',
  });

export const NewSchedule = z
  .strictObject({
    agent: AgentName.optional().describe('It may be left out beside "chat".'),
    task: Text.describe('The task of each job.'),
    chat: Id.optional().describe('The chat that each job reports to.'),
    at: z.int().min(0).optional().describe('Fire once, at this time in epoch milliseconds.'),
    cron: z.string().max(500).optional().describe('Fire at these times, such as "0 9 * * mon-fri".'),
    timezone: z.string().max(100).optional().describe('Such as Europe/Paris. Default: UTC.'),
    id: Id.optional().describe(
      'Creating the same id again makes no second schedule. Other content replaces the first.',
    ),
    user,
    context: Context,
  })
  .refine((schedule) => schedule.chat !== undefined || schedule.agent !== undefined, 'needs "agent" or "chat"')
  .refine(
    (schedule) => (schedule.at === undefined) !== (schedule.cron === undefined),
    'needs either "at" or "cron", not both',
  )
  .refine((schedule) => schedule.chat === undefined || schedule.context === undefined, {
    path: ['context'],
    message: 'cannot go with "chat": a job inherits the context of its chat',
  });

export const TASK_TIMEOUT_MS = 3600_000;
export const Timeout = z.number().min(1).max(MAX_TIMEOUT_MS).transform(Math.ceil);
export const NewTask = z.strictObject({
  taskData: z
    .unknown()
    .refine((data): boolean => data !== undefined, 'is missing')
    .describe('Any JSON.'),
  id: RequestId,
  timeoutMs: Timeout.optional().describe('Default: one hour.'),
  user,
  context: Context,
});

export const NewRun = z.strictObject({
  input: Context.describe('Any JSON. Default: {}.'),
  id: RequestId,
  user,
  context: Context,
});

export const Paging = z.object({
  limit: z.coerce.number().int().min(1).max(1000).optional().describe('Default: 100.'),
  after: z
    .string()
    .regex(/^\d{1,15}$/, 'must be the "next" of an earlier page')
    .optional(),
  order: z.enum(['asc', 'desc']).optional().describe('Default: oldest first.'),
});
export const UserFilter = z.object({
  user: UserId.optional().describe("Only this user's. A user always gets only their own."),
});
export const ChatFilter = Paging.extend({ agent: AgentName.optional(), ...UserFilter.shape });
export const RunFilter = Paging.extend({
  pipeline: Id.optional(),
  status: z.enum(REQUEST_STATUSES).optional(),
  ...UserFilter.shape,
});
export const ApprovalFilter = ChatFilter.extend({
  chat: Id.optional(),
  job: Id.optional(),
  status: z.enum(APPROVAL_CHOICES).optional().describe('"decided" is approved or refused. Default: open.'),
});
export const ScheduleFilter = ChatFilter.extend({ chat: Id.optional() });
export const TaskFilter = ChatFilter.extend({ status: z.enum(REQUEST_STATUSES).optional() });

const Day = z
  .union([z.iso.date(), z.iso.datetime({ offset: true }), z.string().regex(/^\d{12,14}$/)], {
    error: 'must be a date such as 2026-12-25, an ISO time, or epoch milliseconds',
  })
  .optional();

const Search = {
  search: z.string().max(MAX_SEARCH_CHARS).optional().describe('Only those whose texts have all of these words.'),
  from: Day.describe('Only from this time on. A date is a whole UTC day.'),
  to: Day.describe('Only up to this time.'),
};
export const JobFilter = ChatFilter.extend({ chat: Id.optional(), status: z.enum(JOB_STATUSES).optional(), ...Search });
export const ChatSearch = ChatFilter.extend({
  status: z.enum(TURN_STATUSES).optional().describe('Of its last turn.'),
  ...Search,
  sort: z.enum(['created', 'activity']).optional().describe('Default: created. "from" and "to" go by activity.'),
});

export const UsageFilter = z.object({
  ...UserFilter.shape,
  agent: AgentName.optional(),
  from: Day.describe('The first UTC day to count: a date such as 2026-12-25, or a time on that day.'),
  to: Day.describe('The last day to count.'),
});

function isJson(value: unknown): boolean {
  try {
    return !nestsTooDeep(JSON.stringify(value));
  } catch {
    return false;
  }
}
