import { jobSummary, type Launch, LLM_AGENT, type RequestInput, type RunInput } from '../../protocol/temporal.ts';
import { cut, summarize } from '../../protocol/text.ts';
import { unpack } from '../../store/packed.ts';
import { jobStateOf, threadByNumber } from '../../store/rows.ts';
import type { Db } from '../../store/store.ts';
import type { Thread } from '../../store/tables.ts';

/** How to start a thread's workflow. */
export async function launchOf(db: Db, thread: Thread): Promise<Launch> {
  const { kind, n, id, agent, workflow_id: workflowId } = thread;
  const input = { id, agent };
  switch (kind) {
    case 'chat':
      return { type: 'chat', workflowId, input, summary: summarize(`Chat with ${agent}`), status: 'open', chatId: id };
    case 'job': {
      const { task, status } = await jobStateOf(db, n);
      return { type: 'job', workflowId, input, summary: jobSummary(agent, task), status };
    }
    case 'run': {
      const { pipeline } = await db
        .selectFrom('runs')
        .select('pipeline')
        .where('thread', '=', n)
        .executeTakeFirstOrThrow();
      const own: RunInput = { ...input, pipeline };
      return {
        type: 'pipeline',
        workflowId,
        input: own,
        summary: summarize(`Pipeline ${pipeline}`),
        status: 'running',
      };
    }
    case 'request':
      return requestLaunch(db, thread);
  }
}

async function requestLaunch(db: Db, { n, id, agent, parent, workflow_id: workflowId }: Thread): Promise<Launch> {
  const columns = ['target', 'caller', 'attempt', 'due_at', 'job'] as const;
  const request = await db.selectFrom('requests').select(columns).where('thread', '=', n).executeTakeFirstOrThrow();
  const { name, type } = unpack(request.target);
  const caller = unpack(request.caller);
  const tasks = db
    .selectFrom('inbox')
    .select('seq')
    .where((eb) => eb.and({ thread: n, kind: 'task' }));
  const task = agent === LLM_AGENT ? await tasks.executeTakeFirst() : undefined;
  const job = await threadByNumber(db, request.job);
  const input: RequestInput = {
    id,
    // Temporal's database takes no NUL in a search attribute.
    agent: agent || cut(name, 200).replace(/[\p{Cc}\p{Cs}]/gu, ' '),
    caller,
    // Even if it has been settled meanwhile: the signal that says so is next in line, and belongs in the history.
    status: 'running',
    attempt: request.attempt,
    dueAt: request.due_at,
    position: task && { turn: task.seq, step: 0 },
    job: job && (await launchOf(db, job)),
  };
  const asker = caller ?? (parent === null ? 'A client' : 'A step');
  return {
    type: 'request',
    workflowId,
    input,
    summary: summarize(`${asker} asks ${name}: ${type}`),
    status: 'running',
  };
}
