/** Counters and histograms: what this process has done. Each thing is counted by one process, so replicas add up. */

import type { AgentEvent, RunEvent, TurnEvent } from '../../protocol/events.ts';
import { isFinal } from '../../protocol/job.ts';
import type { Fact } from '../../store/facts.ts';
import { unpack } from '../../store/packed.ts';
import { typeOfFailure } from './error-types.ts';
import type { Instruments } from './instruments.ts';
import { Labels } from './labels.ts';
import { decisionOf } from './log-lines.ts';

const QUICK = [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60];
const SLOW = [0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 120, 300, 900];

export type Counts = ReturnType<typeof createCounts>;

export function createCounts(make: Instruments) {
  const turns = make.counter('turns', 'Turns that ended.', ['agent', 'kind', 'status']);
  const jobsAccepted = make.counter('jobs_accepted', 'Jobs that were accepted.', ['agent']);
  const jobsEnded = make.counter('jobs_ended', 'Jobs that ended.', ['agent', 'status']);
  const runs = make.counter('runs', 'Runs of pipelines that ended.', ['pipeline', 'status']);
  const requests = make.counter('requests', 'Tasks and requests between agents that ended.', ['status']);
  const tokens = make.counter('tokens', 'Tokens of recorded model replies.', ['agent', 'type']);
  const cached = make.counter('cached_input_tokens', "Input tokens that came from a provider's cache.", ['agent']);
  const reasoning = make.counter('reasoning_tokens', 'Output tokens that went into reasoning.', ['agent']);
  const cost = make.counter('cost_usd', 'The cost of recorded model replies whose price is known.', ['agent']);
  const skillCalls = make.counter('skill_calls', 'Skill calls whose result was recorded.', [
    'agent',
    'skill',
    'status',
  ]);
  const approvals = make.counter('approvals', 'Approvals that were requested or resolved.', ['agent', 'status']);
  const mail = make.counter('mail', 'Messages that were put in a mailbox, done with, or dropped.', ['status']);
  const webhooks = make.counter('webhooks', 'Tries at delivering a webhook, and events that were given up.', [
    'status',
  ]);
  const errors = make.counter('errors', 'Failures of model calls, skills, turns and HTTP requests.', [
    'source',
    'type',
  ]);
  const http = make.counter('http_requests', 'HTTP requests that ended.', ['method', 'route', 'status']);
  const turnTime = make.seconds(
    'turn_running',
    "How long a turn's model calls and skills ran.",
    ['agent', 'kind'],
    SLOW,
  );
  const modelTime = make.seconds(
    'model_duration',
    'How long each try at a model call took.',
    ['model', 'outcome'],
    SLOW,
  );
  const firstToken = make.seconds(
    'model_first_token',
    'How long a model took to begin its text or thinking.',
    ['model'],
    SLOW,
  );
  const skillTime = make.seconds('skill_duration', 'How long each try at a skill took.', ['skill', 'outcome'], QUICK);
  const httpTime = make.seconds('http_duration', 'How long replies took, streams aside.', ['method', 'route'], QUICK);
  const agents = new Labels();
  const pipelines = new Labels();
  const models = new Labels();
  const skills = new Labels();
  const errorTypes = new Labels();

  function countOwn(agent: string, { name, data }: TurnEvent | RunEvent): void {
    // A model can ask for any name at all, so only one that has been run becomes a label.
    if (name === 'toolResult')
      skillCalls.inc({ agent: agents.admit(agent), skill: skills.find(data.name), status: data.ok ? 'ok' : 'error' });
    if (name === 'RunStatusChanged' && data.status !== 'running')
      runs.inc({ pipeline: pipelines.admit(agent.replace(/^pipeline:/, '')), status: data.status });
  }

  function countOfAgent({ name, data }: AgentEvent): void {
    const agent = agents.admit(data.agent);
    if (name === 'WorkerDispatched') jobsAccepted.inc({ agent });
    if (name === 'WorkerStatusChanged' && isFinal(data.status)) jobsEnded.inc({ agent, status: data.status });
    if (name === 'ApprovalRequested') approvals.inc({ agent, status: 'requested' });
    if (name === 'ApprovalResolved') approvals.inc({ agent, status: decisionOf(data) });
  }

  function countError(source: string, type: string | undefined): void {
    if (type) errors.inc({ source, type: errorTypes.admit(type) });
  }

  return {
    fact(fact: Fact): void {
      switch (fact.kind) {
        case 'event':
          countOwn(fact.thread.agent, fact.event);
          break;
        case 'agent-event':
          countOfAgent(fact.event);
          break;
        case 'turn-ended': {
          const { status, running_ms: runningMs, error } = fact.turn;
          const labels = { agent: agents.admit(fact.thread.agent), kind: fact.thread.kind };
          turns.inc({ ...labels, status });
          turnTime.observe(labels, runningMs / 1000);
          if (status === 'failed') countError('turn', typeOfFailure(unpack(error)));
          break;
        }
        case 'request-ended':
          requests.inc({ status: fact.status });
          break;
        case 'tokens': {
          const agent = agents.admit(fact.agent);
          const { inputTokens, outputTokens, cachedInputTokens, reasoningTokens, costUsd } = fact.usage;
          tokens.inc({ agent, type: 'input' }, inputTokens);
          tokens.inc({ agent, type: 'output' }, outputTokens);
          if (cachedInputTokens) cached.inc({ agent }, cachedInputTokens);
          if (reasoningTokens) reasoning.inc({ agent }, reasoningTokens);
          if (costUsd !== undefined) cost.inc({ agent }, costUsd);
          break;
        }
        case 'mail':
          mail.inc({ status: fact.change }, fact.count);
          break;
        case 'webhook':
          webhooks.inc({ status: fact.outcome }, fact.count);
          break;
        case 'model-try': {
          const model = models.admit(fact.model);
          modelTime.observe({ model, outcome: fact.outcome }, fact.seconds);
          if (fact.firstTokenSeconds !== undefined) firstToken.observe({ model }, fact.firstTokenSeconds);
          countError('model', fact.errorType);
          break;
        }
        case 'skill-try':
          skillTime.observe({ skill: skills.admit(fact.skill), outcome: fact.outcome }, fact.seconds);
          countError('skill', fact.errorType);
      }
    },

    /** A stream has no `seconds`: it lasts as long as its reader likes. */
    request(method: string, route: string, status: number, seconds?: number): void {
      http.inc({ method, route, status });
      if (seconds !== undefined) httpTime.observe({ method, route }, seconds);
      // A health check gets 503 during every start and stop, which is not an error.
      if (status >= 500 && route !== '/healthz') countError('http', String(status));
    },
  };
}
