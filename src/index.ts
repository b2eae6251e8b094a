import type { WorkerJob as Job } from './protocol/job.ts';

export { type AgentOptions, type Budget, TAgentMode } from './agent/definition.ts';
export type { McpOptions, McpTool } from './agent/mcp/options.ts';
export type { McpHandle } from './agent/mcp/source.ts';
export { defaultModel } from './agent/models/default-model.ts';
export { type LanguageModel, Model, type ModelChoice } from './agent/models/model.ts';
export type { AnthropicOptions, LanguageModelOptions, ModelOptions, Price } from './agent/models/options.ts';
export type { Duration, Recorded, StepContext } from './agent/skills/durable.ts';
export type {
  Audience,
  ParameterOptions,
  SkillContext,
  SkillFiles,
  SkillHandle,
  SkillOptions,
  SkillPlace,
} from './agent/skills/skill.ts';
export type { ChatExport } from './core/chats/export/format.ts';
export { type ErrorCode, EvercrewError } from './protocol/errors.ts';
export type { StreamEvent, TurnEnd } from './protocol/events.ts';
export type { Interaction, JobStatus } from './protocol/job.ts';
export type { Json } from './protocol/json.ts';
export type { Plan, PlanTask, TaskStatus } from './protocol/plan.ts';
export type {
  ApprovalInfo,
  ChatInfo,
  ChatMessage,
  CompletedJob,
  FileInfo,
  JobInfo,
  Memory,
  ScheduleInfo,
  Usage,
  UsageReport,
  UserLimits,
  WaitingFor,
} from './protocol/resources.ts';
export type { BacklogInfo } from './protocol/views.ts';
export { A2AAgent, type A2AAgentOptions } from './sdk/library/a2a-agent.ts';
export { Agent, type AnyAgent } from './sdk/library/agent.ts';
export type { AgentEvents } from './sdk/library/agent-events.ts';
export { type ApiHandler, type ApiOptions, createApi } from './sdk/library/api.ts';
export type { Approvals, DecisionOptions } from './sdk/library/approvals.ts';
export { Chat, type ChatSettings } from './sdk/library/chat.ts';
export { type ChatEvents, TLLMEvent, type ToolCall } from './sdk/library/chat-events.ts';
export type { FileInput, Files } from './sdk/library/files.ts';
export { type DispatchOptions, JobError, type Jobs, type RunOptions } from './sdk/library/jobs.ts';
export type { OutputOf, OutputOption } from './sdk/library/output.ts';
export type { PromptOptions } from './sdk/library/prompt-options.ts';
export type { Reply, ReplyStream } from './sdk/library/reply.ts';
export type { ScheduleOptions, Schedules } from './sdk/library/schedules.ts';
export type { Memories, Users } from './sdk/library/users.ts';
export type { Authenticate, Identity } from './server/http/authenticate.ts';

/** A background job. */
export type WorkerJob = Job;
/** Only here so that `import { WorkerJob }` also works in JavaScript, and wherever imports of types are not erased. */
export const WorkerJob = undefined;
