/** The shapes of the replies that are made for a screen. The protocol's types are made from them. */
import { z } from 'zod';
import * as views from '../views.ts';
import { Job, pageOf, Run, Step, Usage } from './resources.ts';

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
  title: z.string().describe('The start of its first message.'),
});

export const Call = z.object({
  callId: z.string(),
  name: z.string(),
  arguments: Preview,
  ok: z.boolean().optional().describe('Absent, as result is, while the call is open.'),
  result: Preview.optional(),
});

const Model = z.string().optional().describe('The model that answered.');

export const Turn = z.object({
  turnId: z.string(),
  cursor: z.string().describe('As `after`, it gives the turns beyond this one.'),
  status: z.enum(['running', 'completed', 'stopped', 'failed']),
  startedAt: Time,
  endedAt: Time.optional(),
  message: Preview.optional().describe('Absent in a turn that surfaces the news of jobs.'),
  steps: z.array(z.object({ text: Preview, model: Model, calls: z.array(Call) })),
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
  progress: z.string().optional().describe('The end of what an unfinished job has written.'),
  result: Preview.optional(),
});

export const Span = z.object({
  kind: z.enum(views.SPAN_KINDS),
  name: z.string().describe("A skill's name; for a wait, answer, approval or slot; otherwise the kind."),
  startedAt: Time,
  endedAt: Time.optional().describe('Absent while it lasts.'),
  failed: z.boolean().optional(),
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
  error: true,
}).extend({ stepCount: z.object({ total: z.int(), done: z.int().describe('The completed and the skipped.') }) });

export const StepNode = Step.omit({ response: true }).extend({
  id: z.string(),
  needs: z.array(z.string()),
  target: z.string().describe('The agent, capability or pipeline that it asks.'),
});

export const RunGraph = RunSummary.extend({
  input: Excerpt,
  output: Excerpt.optional(),
  steps: z.array(StepNode),
});

export const Item = z.object({
  index: z.int(),
  status: z.enum(views.ITEM_STATUSES),
  tries: z.int(),
  needsPerson: z.boolean().optional().describe('It waits for an answer or an approval.'),
  label: z.string().describe("The start of the item; once the step has completed, of its job's task."),
  error: z.string().optional(),
  jobId: z.string().optional(),
  runId: z.string().optional(),
});

export const StepDetail = pageOf('items', Item).extend({ definition: Excerpt, response: Excerpt.optional() });
