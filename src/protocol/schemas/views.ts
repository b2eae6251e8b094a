/** The shapes of the replies that are made for a screen. The protocol's types are made from them. */
import { z } from 'zod';
import * as views from '../views.ts';
import { AnyJson, Approval, Files, Job, pageOf, Run, Step, Usage, UsageReport } from './resources.ts';

const Time = Job.shape.createdAt;
const Preview = z.object({
  text: z.string().describe('A text as it is, and any other value as JSON.'),
  ref: z.string().optional().describe('Set if the text is only the start: GET /v1/values/{ref} gives the whole.'),
});
export const Excerpt = z.object({
  text: z.string(),
  isCut: z.boolean().optional().describe('Set if the text is only the start: GET /v1/runs/{id} gives the whole.'),
});

export const ChatSummary = z.object({
  id: z.string(),
  agent: z.string(),
  user: Job.shape.user,
  createdAt: Time,
  activeAt: Time.describe('When it last had a message or a report.'),
  title: z.string().describe('The start of its first message.'),
  status: z.enum(views.TURN_STATUSES).optional().describe('Of its last turn.'),
  error: z.string().optional().describe('Why its last turn failed.'),
  usage: Usage,
});

export const Me = z.object({ operator: z.boolean(), user: z.string().optional() });

const Ending = z.enum(views.ENDINGS).optional().describe('Set if it has ended otherwise than in a whole result.');
const Decision = Approval.pick({ status: true, reason: true, decidedBy: true });

export const Call = z.object({
  callId: z.string(),
  name: z.string(),
  arguments: Preview,
  ok: z.boolean().optional().describe('Absent, as result is, while the call is open.'),
  ending: Ending,
  approval: Decision.optional(),
  result: Preview.optional(),
});

/** What has been done about a chat's work, outside its messages. */
export const Happening = z.object({
  kind: z.enum(['answered', 'steered', 'cancelled', 'approved', 'refused']),
  at: Time,
  jobId: z.string().optional(),
  subject: z.string().describe("The start of the job's task, or the name of the skill."),
  text: z.string().optional().describe('The start of an answer, a steer or a reason.'),
  decidedBy: z.string().optional(),
});

const Model = z.string().optional().describe('The model that answered.');

export const Turn = z.object({
  turnId: z.string(),
  cursor: z.string().describe('As `after`, it gives the turns beyond this one.'),
  status: z.enum(views.TURN_STATUSES),
  startedAt: Time,
  endedAt: Time.optional(),
  message: Preview.optional().describe('Absent in a turn that surfaces the news of jobs.'),
  messageId: z.string().optional(),
  inputFiles: Files,
  steps: z.array(
    z.object({
      text: Preview,
      model: Model,
      isFiltered: z.literal(true).optional().describe('A content filter ended it early.'),
      calls: z.array(Call),
    }),
  ),
  files: Files,
  isTyped: z.literal(true).optional().describe("Its last step's text is a value that fits an output schema."),
  happenings: z.array(Happening).optional().describe('The last 50 from its start to that of the next turn.'),
  textLength: z.int().optional().describe('Of a running turn: how much of its streamed text the steps hold.'),
  error: z.string().optional(),
  usage: Usage,
});

export const TurnPage = pageOf('turns', Turn).extend({
  waiting: z.array(z.object({ turnId: z.string(), message: Preview })).describe('The first 20 that wait for a turn.'),
});

export const JobSummary = Job.pick({
  id: true,
  agent: true,
  chatAgent: true,
  files: true,
  inputFiles: true,
  user: true,
  workflowId: true,
  status: true,
  createdAt: true,
  completedAt: true,
  usage: true,
  chatId: true,
  currentStep: true,
  waitingFor: true,
  error: true,
}).extend({
  task: Preview,
  pendingQuestion: z.object({ questionId: z.string(), text: z.string(), askedAt: Time }).optional(),
  runId: z.string().optional(),
  stepId: z.string().optional(),
  outerRunIds: z.array(z.string()).optional().describe('The runs that its run is nested in.'),
  progress: z.string().optional().describe('The end of what a job that has not completed has written.'),
  isTyped: z.literal(true).optional().describe('Its result is a value that fits an output schema.'),
  result: Preview.optional(),
});

export const CallNote = z.object({
  kind: z.enum(['throw', 'step', 'timer', 'notification', 'question']),
  name: z.string().optional(),
  isOpen: z.literal(true).optional().describe('The wait is not over, or was not when the call ended.'),
  value: z.string().optional().describe('The start of what it gave. Only for the operator.'),
  error: z.string().optional(),
  stack: z.string().optional().describe('Only for the operator.'),
});

export const ModelCall = z.object({
  id: z.string(),
  purpose: z.enum(['reply', 'summary']),
  model: z.string(),
  startedAt: Time,
  endedAt: Time.optional(),
  firstTokenMs: z.int().optional().describe('Until its first text or reasoning.'),
  ending: z.enum(['failed', 'stopped', 'interrupted', 'filtered', 'cut']).optional(),
  error: z.string().optional(),
  usage: Usage.optional(),
  system: z.string(),
  tools: z.array(z.object({ name: z.string(), description: z.string(), parameters: AnyJson })),
  messages: z.array(
    z.object({
      role: z.enum(['system', 'user', 'assistant']),
      text: z.string(),
      files: Files,
      calls: z.array(z.object({ name: z.string(), arguments: AnyJson, result: AnyJson })).optional(),
    }),
  ),
  reply: z
    .object({
      text: Preview,
      reasoning: z.string().optional(),
      calls: z.array(z.object({ name: z.string(), arguments: Preview })),
    })
    .optional(),
});

export const Span = z.object({
  kind: z.enum(views.SPAN_KINDS),
  name: z
    .string()
    .describe("A skill's name; for a wait, answer, approval, slot or model; summary; otherwise the kind."),
  startedAt: Time,
  endedAt: Time.optional().describe('Absent while it lasts.'),
  failed: z.boolean().optional(),
  ending: Ending,
  modelCallId: z.string().optional().describe('For GET /v1/model-calls/{id}.'),
  firstTokenMs: ModelCall.shape.firstTokenMs,
  notes: z.array(CallNote).optional().describe("A skill's last 100 steps and waits, and then its throws."),
  tries: z.int().optional().describe('How often a skill was tried, if more than once. Waking is no try.'),
  starts: z.int().optional().describe('How often a skill was started, if more than once.'),
  usage: Usage.optional(),
  model: Model,
  input: Preview.optional().describe("A skill's arguments, a question, or a steer."),
  output: Preview.optional().describe(
    "A model's text, a skill's result, an answer, or why a model call is tried again.",
  ),
});

export const RunSummary = Run.pick({
  id: true,
  pipeline: true,
  user: true,
  workflowId: true,
  status: true,
  createdAt: true,
  completedAt: true,
  parentId: true,
  waitingFor: true,
  error: true,
}).extend({
  stepCount: z.object({
    total: z.int(),
    done: z.int().describe('The completed and the skipped.'),
    withFailures: z.int().optional().describe('Those that failed, or that have an item that did.'),
  }),
});

export const StepNode = Step.omit({ response: true }).extend({
  id: z.string(),
  needs: z.array(z.string()),
  target: z.string().describe('The agent, capability or pipeline that it asks.'),
});

export const RunGraph = RunSummary.extend({
  input: Excerpt,
  output: Excerpt.optional(),
  steps: z.array(StepNode),
  isOutdated: z.literal(true).optional().describe('Its pipeline now has other steps, which a retry would not use.'),
});

export const Item = z.object({
  index: z.int(),
  status: z.enum(views.ITEM_STATUSES),
  tries: z.int(),
  needsPerson: z.boolean().optional().describe('It waits for an answer or an approval.'),
  label: z.string().describe('The start of the item.'),
  result: z.string().optional().describe('The start of its result.'),
  taskId: z.string().optional(),
  error: z.string().optional(),
  jobId: z.string().optional(),
  runId: z.string().optional(),
});

export const StepDetail = pageOf('items', Item).extend({ definition: Excerpt, response: Excerpt.optional() });

const Share = Usage.extend({ name: z.string().describe('Empty where there is no user, or the model is unknown.') });
const Spender = Usage.extend({ id: z.string(), title: z.string() });

export const UsageSummary = UsageReport.extend({
  agents: z.array(Share),
  models: z.array(Share),
  users: z.array(Share),
  chats: z.array(Spender),
  jobs: z.array(Spender),
});

export const Backlog = z.object({
  waiting: z.int().describe('The messages, reports and jobs that have yet to begin their turn.'),
  limit: z.int().describe('With this many waiting, new work is refused.'),
  held: z.int().describe('The chats, jobs, runs and tasks that wait only for capacity.'),
  ageMs: z.int().describe('How long the oldest of those has waited.'),
});

export const isIndexing = z.literal(true).optional().describe('The search has yet to cover all that is stored.');
