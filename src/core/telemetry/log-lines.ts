/** Which facts are worth a line. A line has ids, names and numbers, and never a text. */
import { type AgentEvent, type RunEvent, type TurnEvent, turnIdOf } from '../../protocol/events.ts';
import type { Fact, Place } from '../../store/facts.ts';
import { unpack } from '../../store/packed.ts';
import type { Thread } from '../../store/tables.ts';
import { usageOf } from '../../store/usage.ts';
import { framesOf, typeOfFailure } from './error-types.ts';
import type { Trace } from './tracing.ts';

export interface Line {
  level: 'debug' | 'info' | 'warn';
  message: string;
  fields: object;
  /** The trace, or the thread by which to look it up. */
  trace: Trace | number;
}

export function lineFor(fact: Fact): Line | undefined {
  switch (fact.kind) {
    case 'turn-ended': {
      const { status, error, step: modelCalls, running_ms: runningMs } = fact.turn;
      const errorType = error === null ? undefined : typeOfFailure(unpack(error));
      const fields = { status, errorType, modelCalls, runningMs, ...usageOf(fact.turn) };
      return status === 'failed' ? at(fact, 'warn', 'A turn failed', fields) : at(fact, 'info', 'A turn ended', fields);
    }
    case 'model-try': {
      const { model, outcome, errorType } = fact;
      const fields = { model, outcome, errorType, ms: Math.round(fact.seconds * 1000) };
      // If it is not tried again, its turn fails, and that is the warning.
      return errorType
        ? at(fact, 'info', 'A model call failed', fields)
        : at(fact, 'debug', 'A model call ended', fields);
    }
    case 'skill-try': {
      const { skill, attempt, outcome, errorType } = fact;
      const fields = { skill, attempt, outcome, errorType, ms: Math.round(fact.seconds * 1000) };
      if (!errorType) return at(fact, 'debug', 'A skill ended', fields);
      const failed = { ...fields, stack: framesOf(fact.error) };
      return fact.isRetried
        ? at(fact, 'info', 'A skill will be retried', failed)
        : at(fact, 'warn', 'A skill failed', failed);
    }
    case 'event': {
      const [level, message, fields] = ownLine(fact.event) ?? [];
      return level && message
        ? { level, message, fields: { ...idsOf(fact.thread), ...fields }, trace: fact.thread.n }
        : undefined;
    }
    case 'agent-event': {
      const [level, message, fields] = agentLine(fact.event) ?? [];
      const { agent, chatId, jobId }: AgentEvent['data'] & { jobId?: string } = fact.event.data;
      return level && message
        ? { level, message, fields: { agent, chatId, jobId, ...fields }, trace: fact.thread }
        : undefined;
    }
    default:
      return undefined;
  }
}

type LineParts = [level: Line['level'], message: string, fields?: object];

function ownLine({ name, data }: TurnEvent | RunEvent): LineParts | undefined {
  if (name === 'waiting' && data.retryAt !== undefined)
    return ['info', 'A model call will be retried', { turnId: data.turnId, retryAt: data.retryAt }];
  if (name === 'StepRetrying')
    return ['info', 'A step will be retried', { stepId: data.stepId, index: data.index, retryAt: data.retryAt }];
  if (name !== 'RunStatusChanged' || data.status === 'running') return undefined;
  const { status } = data;
  return status === 'failed' ? ['warn', 'A run failed', { status }] : ['info', 'A run ended', { status }];
}

function agentLine({ name, data }: AgentEvent): LineParts | undefined {
  switch (name) {
    case 'WorkerDispatched':
      return ['info', 'A job was accepted'];
    case 'WorkerQuestion':
      return ['info', 'A job asked a question', { questionId: data.questionId }];
    case 'WorkerCompleted':
      return ['info', 'A job ended', { status: 'completed' }];
    case 'WorkerCancelled':
      return ['info', 'A job ended', { status: 'cancelled' }];
    case 'WorkerFailed':
      return ['warn', 'A job failed', { status: 'failed', errorType: typeOfFailure(data.error) }];
    case 'ApprovalRequested':
      return ['info', 'An approval was requested', { approvalId: data.approvalId, skill: data.name }];
    case 'ApprovalResolved':
      return ['info', 'An approval was resolved', { approvalId: data.approvalId, status: decisionOf(data) }];
    default:
      return undefined;
  }
}

export function decisionOf({ approved, withdrawn }: { approved: boolean; withdrawn?: true }): string {
  return withdrawn ? 'withdrawn' : approved ? 'approved' : 'refused';
}

function at({ thread, turn }: Place, level: Line['level'], message: string, fields: object): Line {
  return { level, message, fields: { ...idsOf(thread), turnId: turnIdOf(turn.id), ...fields }, trace: turn.trace };
}

function idsOf({ agent, kind, id }: Thread): object {
  return { agent, [`${kind}Id`]: id };
}
