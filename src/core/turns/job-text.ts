import { joinTexts } from '../../protocol/text.ts';
import { unpack } from '../../store/packed.ts';
import type { Db } from '../../store/store.ts';

/** All that a job's finished model calls have written. */
export async function jobText(db: Db, job: number): Promise<string> {
  const turns = await db.selectFrom('turns').select('text').where('thread', '=', job).orderBy('id').execute();
  return joinTexts(...turns.map(({ text }) => unpack(text)));
}
