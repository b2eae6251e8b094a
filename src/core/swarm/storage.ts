/** The swarm's `storage` service: values by key, kept apart for each agent. */
import type { Json } from '../../protocol/json.ts';
import { pack, unpack } from '../../store/packed.ts';
import type { Tx } from '../../store/store.ts';

interface StorageRequest {
  action: 'get' | 'set' | 'delete' | 'list';
  key?: string;
  value?: unknown;
  prefix: string;
}

export async function useStorage(
  { db }: Tx,
  agent: string,
  { action, key = '', value, prefix }: StorageRequest,
): Promise<Json> {
  const place = { owner: pack(agent), key: pack(key) };
  const own = db.selectFrom('storage').where('owner', '=', place.owner);
  switch (action) {
    case 'get':
      return unpack((await own.select('value').where('key', '=', place.key).executeTakeFirst())?.value) ?? null;
    case 'list': {
      const rows = await own.select('key').execute();
      return rows
        .map((row) => unpack(row.key))
        .filter((each) => each.startsWith(prefix))
        .sort();
    }
    case 'set': {
      const fields = { value: pack(value as Json) };
      await db
        .insertInto('storage')
        .values({ ...place, ...fields })
        .onConflict((conflict) => conflict.columns(['owner', 'key']).doUpdateSet(fields))
        .execute();
      return { success: true };
    }
    case 'delete':
      await db
        .deleteFrom('storage')
        .where((eb) => eb.and(place))
        .execute();
      return { success: true };
  }
}
