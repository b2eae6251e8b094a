export type { Manifest } from '../../common/swarm/manifest.ts';
export type { PipelineDefinition, PipelineInfo, RunInfo, StepDefinition, StepInfo } from '../../protocol/pipeline.ts';
export { Agent, Agent as SwarmAgentSDK } from './agent.ts';
export { SwarmClient, type TaskOptions, type TaskStatus } from './client.ts';
export { SwarmError } from './errors.ts';
export type { Logger } from './logger.ts';
export type {
  AgentInfo,
  HandlerContext,
  LlmResult,
  Message,
  MessageListener,
  Metadata,
  OutgoingMessage,
  RequestOptions,
  Task,
  TaskHandler,
} from './message.ts';
export type { MessageLogOptions } from './message-log.ts';
export type { AgentOptions, ClientOptions, OrchestratorOptions } from './options.ts';
export { type ExecuteOptions, Orchestrator, RunError } from './orchestrator.ts';
