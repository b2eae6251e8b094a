import type { WorkerJob as Job } from './protocol/job.ts';

export { type AgentOptions, type Budget, TAgentMode } from './agent/definition.ts';
export type { ParameterOptions, SkillContext, SkillHandle, SkillOptions, SkillPlace } from './agent/skill.ts';
export type { ChatExport } from './export/format.ts';
export { Agent } from './library/agent.ts';
export type { AgentEvents } from './library/agent-events.ts';
export { type ApiHandler, type ApiOptions, createApi } from './library/api.ts';
export type { Approvals } from './library/approvals.ts';
export { Chat, type ChatSettings } from './library/chat.ts';
export { type ChatEvents, TLLMEvent, type ToolCall } from './library/chat-events.ts';
export type { DispatchOptions, Jobs } from './library/jobs.ts';
export type { Reply, ReplyStream } from './library/reply.ts';
export type { McpOptions, McpTool } from './mcp/options.ts';
export type { McpHandle } from './mcp/source.ts';
export { defaultModel } from './model/default-model.ts';
export { type LanguageModel, Model, type ModelChoice } from './model/model.ts';
export type { AnthropicOptions, LanguageModelOptions, ModelOptions, Price } from './model/options.ts';
export { type ErrorCode, EvercrewError } from './protocol/errors.ts';
export type { StreamEvent, TurnEnd } from './protocol/events.ts';
export type { Interaction, JobStatus } from './protocol/job.ts';
export type { Json } from './protocol/json.ts';
export type { Plan, PlanTask, TaskStatus } from './protocol/plan.ts';
export type { ApprovalInfo, ChatInfo, ChatMessage, JobInfo, Usage, WaitingFor } from './protocol/resources.ts';

/** A background job. */
export type WorkerJob = Job;
/** Only here so that `import { WorkerJob }` also works in JavaScript, and wherever imports of types are not erased. */
export const WorkerJob = undefined;
