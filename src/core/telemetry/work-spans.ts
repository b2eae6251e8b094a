/** Begins the spans of turns, requests and runs. Their contexts are stored, so that any process can add to them. */
import type { Attributes } from '@opentelemetry/api';
import { turnIdOf } from '../../protocol/events.ts';
import { LLM_AGENT } from '../../protocol/temporal.ts';
import { unpack } from '../../store/packed.ts';
import type { Db, Tx } from '../../store/store.ts';
import type { Thread } from '../../store/tables.ts';
import { activeTrace, contextOf, spanContextOf, startSpan, type Trace, traceOf, tracing } from './tracing.ts';

const ID_ATTRIBUTES = {
  chat: 'evercrew.chat.id',
  job: 'evercrew.job.id',
  request: 'evercrew.request.id',
  run: 'evercrew.run.id',
};

export function attributesOf(thread: Thread, turn?: number): Attributes {
  return {
    [ID_ATTRIBUTES[thread.kind]]: thread.id,
    ...(turn !== undefined && { 'gen_ai.conversation.id': thread.id, 'evercrew.turn.id': turnIdOf(turn) }),
  };
}

/** Notes the trace that a new job, request or run belongs to. A chat has none: each message brings its own. */
export async function traceThread(tx: Tx, thread: Thread): Promise<Thread> {
  const api = tracing();
  if (!api || thread.kind === 'chat') return thread;
  let trace = thread.parent === null ? activeTrace() : await storedTrace(tx.db, thread.parent);
  if (thread.kind !== 'job') {
    const pipeline = thread.agent.replace(/^pipeline:/, '');
    const [name, own] =
      thread.kind === 'run'
        ? [
            `invoke_workflow ${pipeline}`,
            { 'gen_ai.operation.name': 'invoke_workflow', 'gen_ai.workflow.name': pipeline },
          ]
        : [`request ${thread.agent}`.trim(), {}];
    const attributes = { ...own, ...attributesOf(thread), 'evercrew.workflow.id': thread.workflow_id };
    const span = startSpan(api, name, { attributes }, contextOf(api, trace));
    tx.publishFact({ kind: 'span', span, thread });
    trace = traceOf(span);
  }
  if (trace) await tx.db.updateTable('threads').set({ trace }).where('n', '=', thread.n).execute();
  return thread;
}

/** Returns what the turn's calls take as their parent. */
export async function traceTurn(tx: Tx, thread: Thread, turn: number): Promise<Trace> {
  const api = tracing();
  if (!api) return null;
  const { parent, link } = await causeOf(tx.db, thread, turn);
  if (thread.agent === LLM_AGENT) return parent;
  const linked = spanContextOf(api, link);
  const attributes = {
    'gen_ai.operation.name': 'invoke_agent',
    'gen_ai.provider.name': 'openai',
    'gen_ai.agent.id': thread.agent,
    'gen_ai.agent.name': thread.agent,
    'evercrew.workflow.id': thread.workflow_id,
    ...attributesOf(thread, turn),
  };
  const options = { attributes, links: linked && [{ context: linked }] };
  const span = startSpan(api, `invoke_agent ${thread.agent}`, options, contextOf(api, parent));
  tx.publishFact({ kind: 'span', span, thread, turn });
  const trace = traceOf(span);
  // A job that nothing traced has asked for still keeps all its turns in one trace.
  if (thread.kind === 'job' && !parent)
    await tx.db.updateTable('threads').set({ trace }).where('n', '=', thread.n).execute();
  return trace;
}

/** A job's turns, and the turn that reports on it, stay in the job's trace. An answer's own trace becomes a link. */
async function causeOf(db: Db, thread: Thread, turn: number): Promise<{ parent: Trace; link?: Trace }> {
  const row = await db
    .selectFrom('inbox')
    .select(['trace', 'notice'])
    .where('seq', '=', turn)
    .executeTakeFirstOrThrow();
  const notice = unpack(row.notice);
  if (notice.kind === 'message') return { parent: row.trace };
  if (notice.kind !== 'report')
    return { parent: await storedTrace(db, thread.n), link: notice.kind === 'answer' ? row.trace : null };
  const jobs = db.selectFrom('threads').select('trace').where('kind', '=', 'job');
  return { parent: (await jobs.where('id', '=', notice.jobId).executeTakeFirst())?.trace ?? null };
}

export async function storedTrace(db: Db, thread: number): Promise<Trace> {
  return (await db.selectFrom('threads').select('trace').where('n', '=', thread).executeTakeFirst())?.trace ?? null;
}
