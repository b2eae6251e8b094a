import { pack, packOptional } from '../../store/packed.ts';
import { preparedFirst, preparedOne } from '../../store/prepared.ts';
import type { Tx } from '../../store/store.ts';
import type { Notice, Row } from '../../store/tables.ts';
import { activeTrace } from '../telemetry/tracing.ts';

interface Posting {
  key?: string;
  fingerprint?: string;
  /** Whether it asks for a turn. */
  pending?: boolean;
  text?: string;
}

const insert = preparedOne((db, row: Omit<Row<'inbox'>, 'seq'>) => db.insertInto('inbox').values(row).returning('seq'));

/** Admits a notice for a thread's workflow, and returns its `seq`. The inbox dispatcher sends it after the commit. */
export async function post(tx: Tx, thread: number, notice: Notice, posting: Posting = {}): Promise<number> {
  const { seq } = await insert(tx.db, {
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
  });
  tx.announce(`inbox:${thread}`);
  return seq;
}

export const findPosted = preparedFirst((db, key: string) =>
  db.selectFrom('inbox').select(['seq', 'fingerprint']).where('key', '=', key),
);
