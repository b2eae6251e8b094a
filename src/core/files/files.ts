/** Finds files, and attaches them to chats and jobs. */
import { isVisual } from '../../common/files/media-type.ts';
import type { Caller } from '../../protocol/caller.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import { ID_PATTERN } from '../../protocol/limits.ts';
import type { FileInfo } from '../../protocol/resources.ts';
import { cut } from '../../protocol/text.ts';
import { unpack } from '../../store/packed.ts';
import { prepared } from '../../store/prepared.ts';
import type { Db, Reading, Tx } from '../../store/store.ts';
import type { Row, Thread } from '../../store/tables.ts';
import { maySee } from '../users/access.ts';

export type StoredFile = Row<'files'>;
type Place = Pick<Row<'attachments'>, 'turn' | 'role'> & { step?: number };

export function infoOf({ id, name, type, size }: StoredFile): FileInfo {
  return { id: id ?? '', name: unpack(name), type, size };
}

/** For a field that is absent where there are no files. */
export function infosOf(files: StoredFile[]): FileInfo[] | undefined {
  return files.length > 0 ? files.map(infoOf) : undefined;
}

/** Roughly what providers count for an image, and for each page of a PDF. */
export function tokensOf({ type, size, pages }: StoredFile): number {
  if (!isVisual(type)) return 0;
  return type === 'application/pdf' ? 2000 * (pages ?? Math.ceil(size / 100_000)) : 1000;
}

function noSuchFile(id: string): EvercrewError {
  return new EvercrewError(
    'NOT_FOUND',
    `There is no file ${JSON.stringify(cut(id, 200))}. An upload that is not used expires.`,
  );
}

function findFile({ db, now }: Reading, id: string) {
  const files = db.selectFrom('files').selectAll().where('id', '=', id);
  return files.where((eb) => eb('expires_at', 'is', null).or('expires_at', '>', now)).executeTakeFirst();
}

/** A user sees their own files, and those that the operator has put into a chat or job of theirs. */
export async function getVisibleFile(reading: Reading, caller: Caller, id: string): Promise<StoredFile> {
  const file = await findFile(reading, id);
  if (file && maySee(caller, file.user_id)) return file;
  const uses = reading.db.selectFrom('attachments').innerJoin('threads', 'threads.n', 'thread').select('file');
  const own = uses.where((eb) => eb.and({ file: file?.n ?? 0, user_id: caller.user }));
  if (file && (await own.limit(1).executeTakeFirst())) return file;
  throw noSuchFile(id);
}

/** The files that a caller sends to work that `owner` owns. Not even the operator can give one user's file to another. */
export async function filesToSend(reading: Reading, caller: Caller, owner: string | null, ids: string[] = []) {
  const files: StoredFile[] = [];
  for (const id of new Set(ids)) {
    const file = await getVisibleFile(reading, caller, id);
    if (file.user_id !== null && file.user_id !== owner)
      throw new EvercrewError('FORBIDDEN', `The file "${id}" belongs to a user who does not own this work.`);
    files.push(file);
  }
  return files;
}

/** A restarted program uploads its files again, so a repeat is known by their content and not by their ids. */
export function contentOf(files: StoredFile[]): string[][] | undefined {
  return files.length > 0 ? files.map(({ name, sha256 }) => [name, sha256]) : undefined;
}

export async function attach({ db }: Tx, thread: number, files: Pick<StoredFile, 'n'>[], place: Place): Promise<void> {
  if (files.length === 0) return;
  const { owner } = await db.selectFrom('threads').select('owner').where('n', '=', thread).executeTakeFirstOrThrow();
  const lifetime = { expires_at: null, ...(owner === null && { kept_until: null }) };
  for (const { n } of files) {
    await db
      .insertInto('attachments')
      .values({ file: n, thread, ...place })
      .execute();
    await db.updateTable('files').set(lifetime).where('n', '=', n).execute();
  }
}

function attached(db: Db) {
  return db
    .selectFrom('attachments')
    .innerJoin('files', 'files.n', 'file')
    .selectAll('files')
    .select(['turn', 'step', 'role'])
    .orderBy('attachments.n');
}

/** Those of the turns from `from` to `to`, in the order in which they came. */
export const attachmentsBetween = prepared((db, thread: number, from: number, to: number) =>
  attached(db).where('thread', '=', thread).where('turn', '>=', from).where('turn', '<=', to),
);

export function attachmentsOf(db: Db, thread: number) {
  return attachmentsBetween(db, thread, 0, Number.MAX_SAFE_INTEGER);
}

/** What came with a turn's prompt, or else what the turn has produced. */
export async function filesOfTurn(db: Db, thread: number, turn: number, which: 'given' | 'produced') {
  const files = await attachmentsBetween(db, thread, turn, turn);
  return infosOf(files.filter(({ role }) => (role === 'given') === (which === 'given')));
}

export async function savedBy(db: Db, thread: number): Promise<StoredFile[]> {
  return (await attachmentsOf(db, thread)).filter(({ role }) => role === 'saved');
}

/** Each file of a chat or job once, apart from those of messages that still wait for their turn. */
export async function filesInUse(db: Db, thread: number, turn: number): Promise<StoredFile[]> {
  return [...new Map((await attachmentsBetween(db, thread, 0, turn)).map((file) => [file.n, file])).values()];
}

/** Skills and models reach only the files of their own chat or job. */
export async function getOwnFile(db: Db, { n, kind }: Thread, id: string): Promise<StoredFile> {
  const own = attached(db).where('thread', '=', n).where('id', '=', id).limit(1);
  const file = typeof id === 'string' && ID_PATTERN.test(id) && (await own.executeTakeFirst());
  if (file) return file;
  throw new EvercrewError('NOT_FOUND', `This ${kind} has no file ${JSON.stringify(cut(String(id), 200))}.`);
}

/** The files of a chat and of its jobs, a page at a time. */
export function filesOfChat(db: Db, chat: number, after: number): Promise<StoredFile[]> {
  const threads = db
    .selectFrom('threads')
    .select('n')
    .where((eb) => eb('n', '=', chat).or('chat', '=', chat));
  const used = db.selectFrom('attachments').select('file').where('thread', 'in', threads);
  return db
    .selectFrom('files')
    .selectAll()
    .where('n', 'in', used)
    .where('n', '>', after)
    .orderBy('n')
    .limit(100)
    .execute();
}
