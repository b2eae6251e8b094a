/** Reads a stored file a chunk at a time, each in a transaction of its own. */
import { setImmediate as nextTurn } from 'node:timers/promises';
import { sql } from 'kysely';
import { chunkDecoder } from '../../common/files/text-stream.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import { preparedFirst } from '../../store/prepared.ts';
import type { Db, Store } from '../../store/store.ts';
import type { StoredFile } from './files.ts';

const chunkAt = preparedFirst((db, file: number, position: number) =>
  db.selectFrom('file_chunks').select('data').where('file', '=', file).where('position', '=', position),
);

export async function* bytesOf(store: Store, { n, id, size }: StoredFile): AsyncGenerator<Uint8Array> {
  for (let [position, done] = [0, 0]; done < size; position++) {
    const chunk = await store.read(({ db }) => chunkAt(db, n, position));
    if (!chunk) throw new EvercrewError('NOT_FOUND', `The file "${id}" was deleted while it was being read.`);
    done += chunk.data.length;
    yield chunk.data;
    // SQLite queries are synchronous, so without this a large file would block the event loop.
    if (done < size) await nextTurn();
  }
}

export async function wholeFile(store: Store, file: StoredFile): Promise<Buffer> {
  const whole = Buffer.alloc(file.size);
  let filled = 0;
  for await (const chunk of bytesOf(store, file)) {
    whole.set(chunk, filled);
    filled += chunk.length;
  }
  return whole;
}

export async function* textOf(store: Store, file: StoredFile): AsyncGenerator<string> {
  if (file.encoding === null)
    throw new EvercrewError('BAD_REQUEST', `The file "${file.id}" is not text: it is ${file.type}.`);
  const decode = chunkDecoder(file.encoding);
  for await (const chunk of bytesOf(store, file)) yield decode(chunk);
  yield decode();
}

/** At least the first `chars` characters of a text file. They must lie in its first chunk, as all that a model is shown do. */
export async function startOfText(db: Db, { n, encoding }: StoredFile, chars: number): Promise<string> {
  const start = sql<Uint8Array | null>`substr(data, 1, ${sql.lit(4 * Math.ceil(chars) + 8)})`.as('data');
  const chunk = await db
    .selectFrom('file_chunks')
    .select(start)
    .where('file', '=', n)
    .where('position', '=', 0)
    .executeTakeFirst();
  return chunkDecoder(encoding ?? 'utf-8')(chunk?.data ?? undefined);
}
