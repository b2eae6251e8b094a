import { pack, unpack } from '../../store/packed.ts';
import type { Db } from '../../store/store.ts';
import type { Blame } from '../../store/tables.ts';

export async function insertBlame(db: Db, process: string, blame: Blame): Promise<void> {
  await db
    .insertInto('blames')
    .values({ process, blame: pack(blame) })
    .onConflict((conflict) => conflict.column('process').doUpdateSet({ blame: pack(blame) }))
    .execute();
}

export async function findBlame(db: Db, process: string): Promise<Blame | undefined> {
  return unpack(
    (await db.selectFrom('blames').select('blame').where('process', '=', process).executeTakeFirst())?.blame,
  );
}

export async function deleteBlame(db: Db, process: string): Promise<void> {
  await db.deleteFrom('blames').where('process', '=', process).execute();
}
