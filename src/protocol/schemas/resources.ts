/** The shapes of replies, for the OpenAPI document. The protocol's types are made from them. */
import { z } from 'zod';
import { JOB_STATUSES, type WorkerJob } from '../job.ts';
import type { Json } from '../json.ts';
import { STEP_STATUSES } from '../pipeline.ts';
import { type Plan, TASK_STATUSES } from '../plan.ts';
import { APPROVAL_STATUSES, APPROVERS, REQUEST_STATUSES, WAIT_REASONS } from '../resources.ts';

export const AnyJson = z.unknown() as z.ZodType<Json>;
const Time = z.number().int().describe('Epoch milliseconds.');
const user = z.string().optional().describe("Its owner. Without one, it is the operator's alone.");

export const Usage = z.object({
  inputTokens: z.number().int(),
  outputTokens: z.number().int(),
  cachedInputTokens: z
    .number()
    .int()
    .optional()
    .describe("The part of inputTokens that came from the provider's cache."),
  reasoningTokens: z.number().int().optional().describe('The part of outputTokens that went into reasoning.'),
  costUsd: z.number().optional().describe('Absent unless the price of every token is known.'),
});
const totalUsage = Usage.describe('With all the work that it has started: jobs, peers, steps and nested runs.');

export const File = z.object({
  id: z.string(),
  name: z.string().describe('Only a label, which may be any text. Never use it as a path.'),
  type: z.string(),
  size: z.int().describe('In bytes.'),
});
export const Files = z.array(File).optional();
const output = AnyJson.optional().describe('The checked value, where an output schema was given.');
const chatAgent = z.string().optional().describe('Where "agent" is a specialist: the agent of the chat.');

export const WaitingFor = z.object({
  reason: z.enum(WAIT_REASONS),
  detail: z.string().optional(),
  retryAt: Time.optional(),
  until: Time.optional().describe('When a timer ends, or the wait for a notification times out.'),
  key: z.string().optional().describe('Of the notification that is awaited.'),
});
const Subtask = z.object({ description: z.string(), summary: z.string().optional(), status: z.enum(TASK_STATUSES) });
const PlanTask = Subtask.extend({ subtasks: z.record(z.string(), Subtask).optional() });

export const Failure = z.object({
  error: z.object({
    code: z.string(),
    message: z.string(),
    limit: z.string().optional().describe("In a 429, the name of the user's limit that was reached, or maxBacklog."),
  }),
});

export const Health = z.object({
  status: z.literal('ok'),
  version: z.string(),
  temporal: z.object({ address: z.string(), namespace: z.string(), ui: z.string().nullable() }),
});

export const Agent = z.object({
  id: z.string(),
  name: z.string(),
  capabilities: z.array(z.string()),
  status: z.enum(['online', 'offline']),
  kind: z.enum(['hosted', 'remote']).describe('Whether evercrew runs it, or it connects over a WebSocket.'),
  description: z.string().optional(),
  starters: z.array(z.string()).optional().describe('First messages to suggest.'),
  scripted: z.literal(true).optional().describe('Its replies come from a script, not from a model.'),
  mail: z
    .object({ waiting: z.number().int(), dropped: z.number().int() })
    .optional()
    .describe('Of a remote agent: messages that wait for it, and those lost to a full mailbox or to age.'),
  reported: z
    .object({ status: AnyJson.optional(), errors: z.number().int() })
    .optional()
    .describe('Of a remote agent: its last status.update, and how many errors it has reported.'),
});

export const Approval = z.object({
  id: z.string(),
  approvalId: z.string().describe('The same as `id`, under the name that events use.'),
  status: z.enum(APPROVAL_STATUSES),
  name: z.string(),
  arguments: AnyJson,
  ref: z.string().optional().describe('Set where `arguments` is only a preview.'),
  reason: z.string().optional(),
  approver: z.enum(APPROVERS).describe('With "user", its owner may decide it as well as the operator.'),
  decidedBy: z.string().optional().describe('The user who decided, or "operator" for an operator with no name.'),
  decidedAt: Time.optional().describe('When it was decided or withdrawn.'),
  agent: z.string(),
  chatAgent,
  user,
  askedBy: z.array(z.string()).optional().describe('The agents that wait for it through ask_agent, nearest first.'),
  chatId: z.string().optional(),
  jobId: z.string().optional(),
  runId: z.string().optional(),
  turnId: z.string(),
  callId: z.string(),
  createdAt: Time,
});

export const Chat = z.object({
  id: z.string(),
  agent: z.string(),
  user,
  workflowId: z.string(),
  createdAt: Time,
  status: z.enum(['idle', 'busy']),
  turnId: z.string().optional().describe('The running turn.'),
  waitingMessages: z.number().int(),
  waitingFor: WaitingFor.optional(),
  pendingApprovals: z
    .array(Approval)
    .describe("Of the chat's own turn, and of the peers that it asks. Each job lists its own."),
  lastEventId: z.int().describe('The events after this one tell what has changed since.'),
  usage: Usage.describe("Of the chat's own turns. Each job counts its own."),
  totalUsage,
  plan: z.record(z.string(), PlanTask) as z.ZodType<Plan>,
  context: AnyJson.optional(),
});

export const Message = z.object({
  id: z.string(),
  role: z.enum(['user', 'assistant']),
  text: z.string(),
  files: Files,
  createdAt: Time,
  turnId: z.string(),
});

export const End = z.object({
  turnId: z.string(),
  messageId: z.string().optional(),
  status: z.enum(['completed', 'stopped', 'failed']),
  text: z.string(),
  error: z.string().optional(),
  usage: Usage,
  user,
  output,
  files: Files.describe('What its skills saved, and what the jobs that it reports on saved.'),
});

export const Job = z.object({
  id: z.string(),
  task: z.string(),
  status: z.enum(JOB_STATUSES),
  createdAt: Time,
  completedAt: Time.optional(),
  result: z.string().optional(),
  error: z.string().optional(),
  pendingQuestion: z.object({ questionId: z.string(), text: z.string() }).optional(),
  interactions: z.array(
    z.object({
      type: z.enum(['prompt', 'response']),
      from: z.enum(['dispatcher', 'worker']),
      text: z.string(),
      timestamp: Time,
      isSteer: z.literal(true).optional(),
    }),
  ),
  partialResult: z.string(),
  currentStep: z.string().optional(),
  agent: z.string(),
  chatAgent,
  user,
  chatId: z.string().optional(),
  workflowId: z.string(),
  usage: Usage,
  totalUsage,
  output,
  files: Files.describe('What its skills have saved.'),
  inputFiles: Files.describe('What came with its task and its answers.'),
  waitingFor: WaitingFor.optional(),
  pendingApprovals: z.array(Approval),
  runningMs: z.int().describe('How long its finished model calls and skills have run.'),
  context: AnyJson.optional(),
}) satisfies z.ZodType<WorkerJob>;

export const Task = z.object({
  id: z.string(),
  agent: z.string(),
  user,
  workflowId: z.string(),
  status: z.enum(REQUEST_STATUSES),
  createdAt: Time,
  completedAt: Time.optional(),
  task: z.string().optional().describe('The start of what it asks.'),
  result: AnyJson.optional(),
  error: z.string().optional(),
  code: z.string().optional(),
  jobId: z.string().optional().describe('Where the agent is hosted.'),
  waitingFor: WaitingFor.optional(),
});

const NextTimes = z.array(Time).describe('The next five times at which it fires, or as many as there are.');

export const Schedule = z.object({
  id: z.string(),
  agent: z.string(),
  task: z.string(),
  chatId: z.string().optional(),
  user,
  at: Time.optional(),
  cron: z.string().optional(),
  timezone: z.string(),
  nextTimes: NextTimes,
  createdAt: Time,
  lastFiredAt: Time.optional(),
  lastJobId: z.string().optional(),
  error: z.string().optional().describe('Why its last time started no job.'),
  context: AnyJson.optional(),
});

export const Pipeline = z.looseObject({
  name: z.string(),
  steps: z.array(z.looseObject({ id: z.string() })),
  updatedAt: Time,
  nextTimes: NextTimes.optional(),
  scheduleError: z.string().optional().describe('Why Temporal has refused the schedule.'),
});

export const Step = z.object({
  status: z.enum(STEP_STATUSES),
  response: z.looseObject({ content: AnyJson }).optional(),
  error: z.string().optional(),
  startedAt: Time.optional(),
  completedAt: Time.optional(),
  progress: z
    .object({ total: z.number().int(), completed: z.number().int(), failed: z.number().int() })
    .optional()
    .describe('Of a fan-out.'),
  waitingFor: WaitingFor.optional(),
  workflowId: z.string().optional().describe("Of a step that is no fan-out: its latest try's workflow."),
  jobId: z.string().optional(),
  runId: z.string().optional(),
});

export const Run = z.object({
  id: z.string(),
  pipeline: z.string(),
  user,
  workflowId: z.string(),
  status: z.enum(REQUEST_STATUSES),
  createdAt: Time,
  completedAt: Time.optional(),
  parentId: z.string().optional().describe('The run that this is a step of.'),
  waitingFor: WaitingFor.optional().describe('Set while the run has yet to start for lack of capacity.'),
  lastEventId: z.int().describe('The events after this one tell what has changed since.'),
  totalUsage,
  input: AnyJson,
  steps: z.record(z.string(), Step),
  output: AnyJson.optional(),
  error: z.string().optional(),
});

export const Notified = z.object({
  woken: z.int().describe('How many calls were waiting for the key. Others may take the notification later.'),
});

export const Memory = z.object({
  id: z.string(),
  text: z.string(),
  agent: z.string(),
  user: z.string(),
  createdAt: Time,
  updatedAt: Time,
});

export const UsageReport = z.object({
  days: z.array(Usage.extend({ day: z.string().describe('A UTC date, such as 2026-12-25.') })),
  total: Usage,
});

export function pageOf<Name extends string, Item extends z.ZodType>(name: Name, item: Item) {
  return z.object({
    ...({ [name]: z.array(item) } as Record<Name, z.ZodArray<Item>>),
    next: z.string().optional().describe('Pass as `after` for the next page.'),
  });
}
