import { randomBytes } from 'node:crypto';
import type { Compilable, ExpressionBuilder } from 'kysely';
import type { Json } from '../protocol/json.ts';
import { packOptional } from '../store/packed.ts';
import type { Db, Tx } from '../store/store.ts';
import { type Tables, THREAD_COLUMNS, type Thread } from '../store/tables.ts';

type NewThread = Omit<Thread, 'n' | 'workflow_id'> & { context?: Json };

export function createThread(tx: Tx, { context, ...thread }: NewThread): Promise<Thread> {
  return tx.db
    .insertInto('threads')
    .values({
      ...thread,
      // The suffix keeps a reused id, or another store in the same namespace, apart from this workflow.
      workflow_id: `${thread.kind}:${thread.id}:${randomBytes(4).toString('hex')}`,
      // A request's workflow reads nothing when it starts, so the store never hears of that.
      opened: thread.kind === 'request' ? 1 : 0,
      created_at: tx.now,
      context: packOptional(context),
    })
    .returning(THREAD_COLUMNS)
    .executeTakeFirstOrThrow();
}

/** Deletes a chat, or all that a process owns, with every row that hangs on it. Their workflows are noted for ending. */
export function erasing(db: Db, target: { chat: number } | { owner: string }): Compilable[] {
  const chosen = (eb: ExpressionBuilder<Tables, 'threads'>) =>
    'owner' in target ? eb('owner', '=', target.owner) : eb('n', '=', target.chat).or('chat', '=', target.chat);
  const workflows = db.selectFrom('threads').select('workflow_id').where(chosen);
  return [
    db.insertInto('erasures').columns(['workflow_id']).expression(workflows),
    db.deleteFrom('threads').where(chosen),
  ];
}
