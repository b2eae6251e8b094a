import { present } from '../../protocol/json.ts';
import { unpack } from '../../store/packed.ts';
import type { Db } from '../../store/store.ts';
import { infosOf, savedBy } from '../files/files.ts';

/** What a job has made besides its text: its typed result, and the files that its skills have saved. */
export async function productsOf(db: Db, job: number) {
  const turns = db.selectFrom('turns').select('output').where('thread', '=', job).where('output', 'is not', null);
  const output = unpack((await turns.executeTakeFirst())?.output);
  return { ...(output !== undefined && { output }), ...present({ files: infosOf(await savedBy(db, job)) }) };
}
