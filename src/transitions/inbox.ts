import { pack, packOptional } from '../store/packed.ts';
import type { Db, Tx } from '../store/store.ts';
import type { Notice } from '../store/tables.ts';
import { activeTrace } from '../telemetry/tracing.ts';

interface Posting {
  key?: string;
  fingerprint?: string;
  /** Whether it asks for a turn. */
  pending?: boolean;
  text?: string;
}

/** Admits a notice for a thread's workflow, and returns its `seq`. The courier sends it after the commit. */
export async function post(tx: Tx, thread: number, notice: Notice, posting: Posting = {}): Promise<number> {
  const { seq } = await tx.db
    .insertInto('inbox')
    .values({
      thread,
      kind: notice.kind,
      key: posting.key ?? null,
      fingerprint: posting.fingerprint ?? null,
      sent: notice.kind === 'task' ? 1 : 0,
      pending: posting.pending ? 1 : 0,
      created_at: tx.now,
      trace: activeTrace(),
      notice: pack(notice),
      text: packOptional(posting.text),
    })
    .returning('seq')
    .executeTakeFirstOrThrow();
  tx.announce(`inbox:${thread}`);
  return seq;
}

export function findPosted(db: Db, key: string) {
  return db.selectFrom('inbox').select(['seq', 'fingerprint']).where('key', '=', key).executeTakeFirst();
}
