import { randomBytes } from 'node:crypto';
import type { Compilable, ExpressionBuilder } from 'kysely';
import { workflowIdOf } from '../../protocol/deployment.ts';
import type { Json } from '../../protocol/json.ts';
import { packOptional } from '../../store/packed.ts';
import type { Db, Tx } from '../../store/store.ts';
import { type Tables, THREAD_COLUMNS, type Thread } from '../../store/tables.ts';
import { traceThread } from '../telemetry/work-spans.ts';

type NewThread = Pick<Thread, 'kind' | 'id' | 'agent' | 'fingerprint'> &
  Partial<Pick<Thread, 'chat' | 'process' | 'workflow_id'>> & { context?: Json; launcher?: Launcher };

/** The thread whose workflow starts another as its child, and what the child's workflow id should say. */
export interface Launcher {
  parent: number;
  label?: string;
}

export function generateWorkflowId({ deployment }: Tx, kind: Thread['kind'], label: string): string {
  return workflowIdOf(deployment, kind, label, randomBytes(4).toString('hex'));
}

export function createThread(tx: Tx, { context, launcher, process, ...thread }: NewThread): Promise<Thread> {
  return tx.db
    .insertInto('threads')
    .values({
      workflow_id: generateWorkflowId(tx, thread.kind, launcher?.label ?? thread.id),
      ...thread,
      owner: process,
      parent: launcher?.parent,
      // A request's workflow calls no activity on starting that could set this flag. A parent sets it for its child;
      // without a parent it is set now.
      opened: thread.kind === 'request' && !launcher ? 1 : 0,
      created_at: tx.now,
      context: packOptional(context),
    })
    .returning(THREAD_COLUMNS)
    .executeTakeFirstOrThrow()
    .then((created) => traceThread(tx, created));
}

/**
 * Deletes a chat, or all of a process's throwaway chats, with every row that refers to it. Their workflows are queued
 * for termination.
 */
export function deletionQueries(db: Db, target: { chat: number } | { process: string }): Compilable[] {
  const chosen = (eb: ExpressionBuilder<Tables, 'threads'>) =>
    'process' in target ? eb('owner', '=', target.process) : eb('n', '=', target.chat).or('chat', '=', target.chat);
  const workflows = db.selectFrom('threads').select('workflow_id').where(chosen);
  return [
    db.insertInto('erasures').columns(['workflow_id']).expression(workflows),
    db.deleteFrom('threads').where(chosen),
  ];
}

/** Whether the thread's workflow has been started. */
export async function isOpened(db: Db, thread: number): Promise<boolean> {
  return (await db.selectFrom('threads').select('opened').where('n', '=', thread).executeTakeFirst())?.opened === 1;
}

/** The workflows of deleted threads, which have yet to be terminated. */
export async function workflowsToTerminate(db: Db): Promise<string[]> {
  return (await db.selectFrom('erasures').selectAll().execute()).map((row) => row.workflow_id);
}

export async function isErased(db: Db, workflowId: string): Promise<boolean> {
  const erasure = db.selectFrom('erasures').selectAll().where('workflow_id', '=', workflowId);
  return (await erasure.executeTakeFirst()) !== undefined;
}

export async function markTerminated({ db }: Tx, workflowId: string): Promise<void> {
  await db.deleteFrom('erasures').where('workflow_id', '=', workflowId).execute();
}
