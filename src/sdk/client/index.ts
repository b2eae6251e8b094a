export { type ErrorCode, EvercrewError } from '../../protocol/errors.ts';
export type { AgentEvent, RunEvent, StreamEvent, TurnEnd } from '../../protocol/events.ts';
export type { JobStatus } from '../../protocol/job.ts';
export type { Json } from '../../protocol/json.ts';
export type { PipelineDefinition, PipelineInfo, RunInfo } from '../../protocol/pipeline.ts';
export type {
  AgentInfo,
  ApprovalInfo,
  ChatInfo,
  ChatMessage,
  FileInfo,
  JobInfo,
  Memory,
  Page,
  PageRequest,
  ScheduleInfo,
  TaskInfo,
  Usage,
  UsageReport,
  WaitingFor,
} from '../../protocol/resources.ts';
export type {
  ChatSummary,
  FeedEvent,
  JobSummary,
  RunGraph,
  RunSummary,
  Span,
  StepItem,
  TurnView,
} from '../../protocol/views.ts';
export { type Client, createClient } from './client.ts';
export { ApiError, UnreachableError } from './errors.ts';
export type * from './options.ts';
export type { ReplyUpdate } from './reply.ts';
export type { Download, List } from './transport.ts';
export type * from './types.ts';
