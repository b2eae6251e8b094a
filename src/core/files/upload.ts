/**
 * Writes a file to the store a chunk at a time, so that neither memory nor any transaction grows with its size. It has no
 * id until the last transaction, so a crash leaves nothing that anyone can find.
 */

import { createHash } from 'node:crypto';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { isVisual, mediaTypeOf } from '../../common/files/media-type.ts';
import { TextProbe } from '../../common/files/text-stream.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import type { Limits } from '../../protocol/limits.ts';
import { settingFor } from '../../protocol/limits.ts';
import type { FileInfo } from '../../protocol/resources.ts';
import { FileName } from '../../protocol/schemas/input.ts';
import { parse } from '../../protocol/schemas/parse.ts';
import { pack } from '../../store/packed.ts';
import { COUNT } from '../../store/rows.ts';
import type { Store, Tx } from '../../store/store.ts';
import { generateId } from '../threads/ids.ts';
import { discard } from './collect.ts';

/** A multiple of three and of four, so that each chunk can be turned into base64, or read as UTF-32, by itself. */
const CHUNK_BYTES = 192 * 1024;
/** What one user may have uploaded and not yet used. */
const MAX_UNUSED_FILES = 1000;
const MAX_UNUSED_TIMES_LARGEST = 10;
const INLINE_LIFE_MS = 10 * 60_000;

export interface NewFile {
  name: string;
  /** Default: found from the bytes and the name. */
  type?: string;
  bytes: AsyncIterable<Uint8Array> | Iterable<Uint8Array>;
}

interface Placement {
  process: string;
  user?: string | null;
  id?: string;
  /** It came inside a request, so nobody knows its id. If the request is refused, nothing will ever use it. */
  isInline?: boolean;
  /** Runs in the transaction that makes the file whole, just before it gets its id. */
  onWhole?(tx: Tx, file: number): Promise<void>;
}

export function tooLarge({ maxFileBytes }: Limits): EvercrewError {
  return new EvercrewError(
    'TOO_LARGE',
    `The file is over the limit of ${maxFileBytes} bytes (${settingFor('maxFileBytes')}).`,
  );
}

export function assertFileSize(limits: Limits, size: number): void {
  if (size > limits.maxFileBytes) throw tooLarge(limits);
}

export async function storeFile(store: Store, file: NewFile, placement: Placement): Promise<FileInfo> {
  const name = parse(FileName, file.name, "The file's name");
  const { process, user = null, id = generateId('file'), isInline, onWhole } = placement;
  const { n } = await store.writeUnsynced(async (tx) => {
    if (user !== null && !onWhole) await assertRoomForUpload(tx, user);
    const row = { process, user_id: user, expires_at: tx.now + tx.limits.uploadLifeMs, name: pack(name) };
    return tx.db.insertInto('files').values(row).returning('n').executeTakeFirstOrThrow();
  });
  try {
    const { chunks, ...facts } = await writeChunks(store, n, file);
    await store.write(async (tx) => {
      const { db, now } = tx;
      const row = await db.selectFrom('files').select(['id', 'process']).where('n', '=', n).executeTakeFirst();
      // This very write has been committed before, and the answer to that was lost.
      if (row?.id === id) return;
      // The chunks were not synced, so a crash of the database may have lost some. This commit syncs them all.
      const { count } = await db
        .selectFrom('file_chunks')
        .select(COUNT)
        .where('file', '=', n)
        .executeTakeFirstOrThrow();
      if (row?.process !== process || count !== chunks)
        throw new EvercrewError('UNAVAILABLE', 'The file was lost while it was being stored. Send it again.');
      const own = db.updateTable('files').where('n', '=', n);
      const expires_at = now + Math.min(tx.limits.uploadLifeMs, isInline ? INLINE_LIFE_MS : Infinity);
      const kept_until = isInline || onWhole ? null : expires_at;
      await own.set({ ...facts, process: null, expires_at, kept_until }).execute();
      await onWhole?.(tx, n);
      await own.set({ id }).execute();
    });
    return { id, name, type: facts.type, size: facts.size };
  } catch (error) {
    // If this fails too, the rows go when they expire.
    await store.writeUnsynced((tx) => discard(tx, (eb) => eb('n', '=', n).and('id', 'is', null))).catch(() => {});
    throw error;
  }
}

async function assertRoomForUpload({ db, now, limits }: Tx, user: string): Promise<void> {
  const unused = await db
    .selectFrom('files')
    .select('size')
    .where('user_id', '=', user)
    .where('expires_at', '>', now)
    .execute();
  const maxBytes = MAX_UNUSED_TIMES_LARGEST * limits.maxFileBytes;
  if (unused.length < MAX_UNUSED_FILES && unused.reduce((sum, { size }) => sum + size, 0) < maxBytes) return;
  const limit = `${MAX_UNUSED_FILES} files or ${maxBytes} bytes`;
  throw new EvercrewError(
    'TOO_MANY',
    `The user's unused uploads have reached ${limit}. Use some, or wait until they expire.`,
  );
}

async function writeChunks(store: Store, file: number, { name, type: declared, bytes }: NewFile) {
  const hash = createHash('sha256');
  let [size, chunks, pages, type] = [0, 0, 0, ''];
  let probe: TextProbe | undefined;
  for await (const data of rechunked(bytes)) {
    size += data.length;
    assertFileSize(store.limits, size);
    probe ??= new TextProbe(data, /;\s*charset="?([\w-]+)/i.exec(declared ?? '')?.[1]);
    type ||= mediaTypeOf(data, name, declared, probe.encoding !== undefined);
    if (type === 'application/pdf') pages += data.toString('latin1').match(/\/Type\s*\/Page\b/g)?.length ?? 0;
    else probe.add(data);
    hash.update(data);
    const row = { file, position: chunks++, data };
    await store.writeUnlocked(({ db }) => db.insertInto('file_chunks').values(row).execute());
    // SQLite queries are synchronous, so without this a file from memory would block the event loop.
    await nextTurn();
  }
  probe?.add();
  const text = !isVisual(type) && probe?.encoding && { encoding: probe.encoding, chars: probe.chars };
  return { size, chunks, type, sha256: hash.digest('hex'), pages: pages || null, ...text };
}

/** It yields at least once. Every chunk is in the same buffer, so each must be used before the next is asked for. */
async function* rechunked(pieces: NewFile['bytes']): AsyncGenerator<Buffer> {
  const buffer = Buffer.allocUnsafe(CHUNK_BYTES);
  let filled = 0;
  for await (const piece of pieces) {
    for (let from = 0; from < piece.length; ) {
      if (filled === CHUNK_BYTES) {
        yield buffer;
        filled = 0;
      }
      const part = piece.subarray(from, from + CHUNK_BYTES - filled);
      buffer.set(part, filled);
      filled += part.length;
      from += part.length;
    }
  }
  yield buffer.subarray(0, filled);
}
