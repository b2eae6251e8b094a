import { randomBytes } from 'node:crypto';
import type { Compilable, ExpressionBuilder } from 'kysely';
import type { Owner } from '../../protocol/caller.ts';
import { workflowIdOf } from '../../protocol/deployment.ts';
import type { Json } from '../../protocol/json.ts';
import { packOptional, unpack } from '../../store/packed.ts';
import type { Db, Tx } from '../../store/store.ts';
import { type Tables, THREAD_COLUMNS, type Thread } from '../../store/tables.ts';
import { traceThread } from '../telemetry/work-spans.ts';

type NewThread = Pick<Thread, 'kind' | 'id' | 'agent' | 'fingerprint'> &
  Partial<Pick<Thread, 'chat' | 'process' | 'workflow_id' | 'started_by' | 'lead'>> &
  Owner & { launcher?: Launcher };

/** The thread whose workflow starts another as its child, and what the child's workflow id should say. */
export interface Launcher {
  parent: number;
  label?: string;
}

export function generateWorkflowId({ deployment }: Tx, kind: Thread['kind'], label: string): string {
  return workflowIdOf(deployment, kind, label, randomBytes(4).toString('hex'));
}

export function createThread(tx: Tx, { user, context, launcher, process, ...thread }: NewThread): Promise<Thread> {
  return tx.db
    .insertInto('threads')
    .values({
      workflow_id: generateWorkflowId(tx, thread.kind, launcher?.label ?? thread.id),
      ...thread,
      owner: process,
      user_id: user,
      parent: launcher?.parent,
      started_by: thread.started_by ?? thread.chat ?? launcher?.parent,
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
 * Gives a chat the context with which its user has just signed in, so that a right that they have lost is gone from
 * older chats too. If they have none, one that the operator gave the chat stays.
 */
export async function adoptUserContext({ db }: Tx, chat: number, context: Json | undefined): Promise<void> {
  const update = db.updateTable('threads').set({ context: packOptional(context), is_user_context: 1 });
  await update.where((eb) => eb.and({ n: chat, is_user_context: context === undefined ? 1 : undefined })).execute();
}

/** A chat's context, unless that came from an earlier sign-in of its user. */
export async function operatorContextOf(db: Db, chat: number): Promise<Json | undefined> {
  const chats = db.selectFrom('threads').select('context').where('is_user_context', '=', 0);
  return unpack((await chats.where('n', '=', chat).executeTakeFirst())?.context);
}

/**
 * Deletes some threads with their jobs, or all of a process's throwaway chats, and every row that refers to them. Their
 * workflows are queued for termination.
 */
export function deletionQueries(db: Db, target: { threads: number[] } | { process: string }): Compilable[] {
  const chosen = (eb: ExpressionBuilder<Tables, 'threads'>) =>
    'process' in target
      ? eb('owner', '=', target.process)
      : eb('n', 'in', target.threads).or('chat', 'in', target.threads);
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
