import { assertOutputSchema } from '../src/agent/output.ts';
import { admitMessage, stopTurn } from '../src/core/chats/chats.ts';
import { openChat } from '../src/core/chats/workflow-start.ts';
import { answerJob, cancelJob } from '../src/core/jobs/jobs.ts';
import { steerJob } from '../src/core/jobs/steers.ts';
import { openJob } from '../src/core/jobs/workflow-start.ts';
import { advanceRun } from '../src/core/pipelines/advance.ts';
import { cancelRun } from '../src/core/pipelines/ending.ts';
import { createScheduledRun } from '../src/core/pipelines/start.ts';
import { cancelRequest, expireRequest } from '../src/core/swarm/cancel-requests.ts';
import { outcomeOf } from '../src/core/turns/recorded-steps.ts';
import { endTurn } from '../src/core/turns/steps.ts';
import { beginTurn } from '../src/core/turns/turns.ts';
import { OPERATOR } from '../src/protocol/caller.ts';
import { Answer, NewMessage, Nothing, Steer, Stop } from '../src/protocol/schemas/input.ts';
import { parse } from '../src/protocol/schemas/parse.ts';
import type { PublicSignal, RecordActivities } from '../src/protocol/temporal.ts';
import { findTurn } from '../src/store/rows.ts';
import { AGENT_EVENTS, type Scope } from '../src/store/scope.ts';
import { isRefusal, type Store, type Tx } from '../src/store/store.ts';
import type { Thread } from '../src/store/tables.ts';
import { createAwaitedJobActivities } from './awaited-jobs.ts';
import { withHeartbeat } from './heartbeat.ts';
import { currentThread, currentWorkflowId } from './scope.ts';

/** The activities that only read and write the store. */
export function createRecordActivities(store: Store): RecordActivities {
  // Waiting for a lock must not look like a crash. Each retry would only join the line for it again.
  const write = <T>(body: (tx: Tx) => Promise<T>, scope?: Scope) =>
    withHeartbeat(() => store.scopedTo(scope).write(body));
  const withThread = <T>(body: (tx: Tx, thread: Thread) => Promise<T>, scope?: Scope) =>
    write(async (tx) => {
      const thread = await currentThread(tx.db);
      return thread ? body(tx, thread) : null;
    }, scope);
  const withinThread = <T>(body: (tx: Tx, thread: Thread) => Promise<T>) =>
    withThread(body, { workflow_id: currentWorkflowId() });

  return {
    ...createAwaitedJobActivities(store),

    openChat: ({ continued }) => withinThread((tx, chat) => openChat(tx, chat, continued)),

    openJob: () => withinThread(openJob),

    async endTurn({ turn: seq, status, error }) {
      const outcome = await withinThread(async (tx, thread) => {
        const turn = await beginTurn(tx, thread, seq);
        if (turn?.status === 'running') await endTurn(tx, thread, turn, { status, error });
        return outcomeOf(await findTurn(tx.db, seq));
      });
      return outcome ?? { status: 'skipped' };
    },

    expireRequest: ({ dueAt }) => withThread((tx, request) => expireRequest(tx, request, dueAt)),

    advanceRun: ({ id, pipeline, launched = [], withStepIds }) =>
      write(
        async (tx) => {
          const run =
            (await currentThread(tx.db)) ??
            (id ? undefined : await createScheduledRun(tx, pipeline, currentWorkflowId()));
          return run ? advanceRun(tx, run, launched, withStepIds) : null;
        },
        { name: AGENT_EVENTS },
      ),

    async admitSignal({ name, payload, key }) {
      try {
        const admitted = await withThread((tx, thread) => admit(tx, thread, name, payload, key).then(() => true));
        return admitted ? {} : { refused: 'It has been deleted.' };
      } catch (error) {
        if (!isRefusal(error)) throw error;
        return { refused: error.message };
      }
    },
  };
}

/** `key` stands in for an id that the sender left out, so that running this twice admits once. */
async function admit(tx: Tx, thread: Thread, name: PublicSignal, payload: unknown, key: string): Promise<unknown> {
  const what = 'Its payload';
  switch (name) {
    case 'message': {
      const message = parse(NewMessage, payload, what);
      assertOutputSchema(message.output);
      return admitMessage(tx, OPERATOR, thread, { id: key, ...message });
    }
    case 'stop':
      return stopTurn(tx, thread, { key, ...parse(Stop, payload ?? {}, what) });
    case 'answer':
      return answerJob(tx, thread, { id: key, ...parse(Answer, payload, what) });
    case 'steer':
      return steerJob(tx, thread, { id: key, ...parse(Steer, payload, what) });
    case 'cancel':
      parse(Nothing.loose(), payload ?? {}, what);
      if (thread.kind === 'run') return cancelRun(tx, thread);
      return thread.kind === 'job' ? cancelJob(tx, thread) : cancelRequest(tx, thread);
  }
}
