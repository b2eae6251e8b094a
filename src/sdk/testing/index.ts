export { MockOrchestrator, type MockOrchestratorOptions, type MockService } from './mock/orchestrator.ts';
export type { ModelRequest, WireMessage } from './model-request.ts';
export { asks, breaks, calls, dispatches, fails, finishes, type ScriptedReply, says, stalls } from './replies.ts';
export { type Responder, type Script, type ScriptedModel, type Step, scriptedModel } from './scripted-model.ts';
export { type TestRuntime, testRuntime } from './test-runtime.ts';
