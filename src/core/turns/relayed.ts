import type { RelayedReply } from '../../agent/relay.ts';
import { unpack } from '../../store/packed.ts';
import type { Db } from '../../store/store.ts';
import type { Row, Thread } from '../../store/tables.ts';
import { filesOfTurn } from '../files/files.ts';
import { dueOutput } from './output.ts';

export type Relayed = Awaited<ReturnType<typeof readRelayed>>;

/** In the turn of an agent that only passes things on: what has yet to be passed on, and what has come back so far. */
export async function readRelayed(db: Db, thread: Thread, turn: Row<'turns'>) {
  const isFirst = turn.step === 0;
  const unread = db.selectFrom('steers').select('seq').where('thread', '=', thread.n).where('turn', 'is', null);
  const texts = await db
    .selectFrom('inbox')
    .select(['seq', 'kind', 'text'])
    .where((eb) => eb('seq', '=', isFirst ? turn.id : 0).or('seq', 'in', unread))
    .orderBy('seq')
    .execute();
  const calls = db
    .selectFrom('calls')
    .select(['ok', 'result'])
    .where('thread', '=', thread.n)
    .orderBy('turn', 'desc')
    .orderBy('step', 'desc')
    .limit(1);
  const [last, lastGood] = [await calls.executeTakeFirst(), await calls.where('ok', '=', 1).executeTakeFirst()];
  return {
    texts,
    files: (isFirst && (await filesOfTurn(db, thread.n, turn.id, 'given'))) || [],
    output: await dueOutput(db, thread, turn),
    reply: unpack(lastGood?.result) as RelayedReply | undefined,
    error: last?.ok === 0 ? (unpack(last.result) as { error: string }).error : undefined,
  };
}
