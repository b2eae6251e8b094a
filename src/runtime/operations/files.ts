import { bytesOf, wholeFile } from '../../core/files/content.ts';
import { getVisibleFile, infoOf } from '../../core/files/files.ts';
import { type NewFile, storeFile } from '../../core/files/upload.ts';
import { findVisibleThread, listedUser } from '../../core/users/access.ts';
import type { Caller } from '../../protocol/caller.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import type { FileInfo } from '../../protocol/resources.ts';
import type { Runtime } from '../runtime.ts';

const MAX_EMBEDDED_BYTES = 4 * 1024 * 1024;

/** Uploads and downloads. They need the store alone, so they work while Temporal is away. */
export class FileOperations {
  readonly #runtime: Runtime;
  readonly #caller: Caller;

  constructor(runtime: Runtime, caller: Caller) {
    this.#runtime = runtime;
    this.#caller = caller;
  }

  async upload(file: NewFile & { user?: string; isInline?: boolean }): Promise<FileInfo> {
    const { store, id: process } = this.#runtime;
    return storeFile(store, file, { process, user: listedUser(this.#caller, file.user), isInline: file.isInline });
  }

  /**
   * Stores files that came inside a request, and returns their ids with those that were given as ids. The operator may
   * be continuing a user's chat or job, whose user must then own them.
   */
  async storeInline(files: (NewFile | string)[], kind: 'chat' | 'job', id?: string): Promise<string[]> {
    const place =
      id !== undefined && files.length > 0
        ? await this.#runtime.store.read(({ db }) => findVisibleThread(db, this.#caller, kind, id))
        : undefined;
    const user = place?.user ?? undefined;
    const ids: string[] = [];
    for (const file of files)
      ids.push(typeof file === 'string' ? file : (await this.upload({ ...file, user, isInline: true })).id);
    return ids;
  }

  async get(id: string): Promise<FileInfo> {
    return (await this.open(id)).info;
  }

  /** Each file with its content in base64, as long as that fits into one reply. Files that are gone are left out. */
  async embed(files: Pick<FileInfo, 'id'>[]): Promise<(FileInfo & { base64?: string })[]> {
    const { store } = this.#runtime;
    const embedded = [];
    let room = MAX_EMBEDDED_BYTES;
    for (const { id } of files) {
      const file = await store.read((reading) => getVisibleFile(reading, this.#caller, id)).catch(unlessMissing);
      if (!file) continue;
      const base64 = file.size <= room ? (await wholeFile(store, file)).toString('base64') : undefined;
      if (base64) room -= file.size;
      embedded.push({ ...infoOf(file), base64 });
    }
    return embedded;
  }

  /** Rejects at once if there is no such file. The bytes break off with an error if it is deleted meanwhile. */
  async open(id: string): Promise<{ info: FileInfo; bytes: AsyncIterable<Uint8Array> }> {
    const { store } = this.#runtime;
    const file = await store.read((reading) => getVisibleFile(reading, this.#caller, id));
    return { info: infoOf(file), bytes: bytesOf(store, file) };
  }
}

function unlessMissing(error: unknown): undefined {
  if (error instanceof EvercrewError && error.code === 'NOT_FOUND') return undefined;
  throw error;
}
