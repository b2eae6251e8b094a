import { ApplicationFailure, condition, defineQuery, setHandler, workflowInfo } from '@temporalio/workflow';
import { agentQueue } from '../src/protocol/deployment.ts';
import { LLM_AGENT, type RequestInput, type RequestNotice, type RequestProgress } from '../src/protocol/temporal.ts';
import { AgentRoute, records } from './activities.ts';
import { Turn } from './agent-loop.ts';
import { Inbox } from './inbox.ts';
import { launch } from './launch.ts';
import { publishStatus, withDeferredCancellation } from './run.ts';

const isSettlement = ({ status }: Record<string, unknown>) => typeof status === 'string';

/** Runs the timers of one request: waits for its reply or its cancellation, and has it retried or failed when due. */
export async function request({ position, job, ...input }: RequestInput): Promise<RequestInput> {
  let state: RequestInput = input;
  const isSettled = () => state.status !== 'running';
  const take = ({ status, attempt, dueAt, text }: RequestProgress) => {
    if (!isSettled()) state = { ...state, status, attempt, dueAt, text };
  };
  const inbox = new Inbox<RequestNotice>({
    reply: { description: 'Internal: the callee has answered', hasRequiredFields: isSettlement },
    cancel: { description: 'Cancel the request', hasRequiredFields: isSettlement },
  });
  inbox.open(0, take);
  setHandler(defineQuery('state'), () => state, { description: 'Who asks whom, and how it stands' });

  await withDeferredCancellation(
    async () => {
      if (job) await launch(job);
      const turn =
        position &&
        new Turn(position, {
          route: new AgentRoute(agentQueue(workflowInfo().taskQueue, LLM_AGENT)),
          shouldPause: () => false,
        });
      const turnEnded = turn?.run();
      while (!isSettled()) {
        const waitMs = Math.max(1, state.dueAt - Date.now());
        if (await condition(isSettled, waitMs, { summary: `Attempt ${state.attempt}` })) break;
        take((await records.expireRequest({ dueAt: state.dueAt })) ?? { ...state, status: 'cancelled' });
      }
      if (state.status !== 'completed') turn?.stop();
      await turnEnded;
      await condition(() => inbox.settled);
      publishStatus(state.status);
    },
    () => void inbox.admit('cancel', undefined),
  );
  if (state.status === 'failed') throw ApplicationFailure.nonRetryable(state.text?.toWellFormed(), 'RequestFailed');
  return state;
}
