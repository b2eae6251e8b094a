import { bytesOf } from '../../core/files/content.ts';
import { getVisibleFile, infoOf } from '../../core/files/files.ts';
import { type NewFile, storeFile } from '../../core/files/upload.ts';
import { listedUser } from '../../core/users/access.ts';
import type { Caller } from '../../protocol/caller.ts';
import type { FileInfo } from '../../protocol/resources.ts';
import type { Runtime } from '../runtime.ts';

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

  async get(id: string): Promise<FileInfo> {
    return (await this.open(id)).info;
  }

  /** Rejects at once if there is no such file. The bytes break off with an error if it is deleted meanwhile. */
  async open(id: string): Promise<{ info: FileInfo; bytes: AsyncIterable<Uint8Array> }> {
    const { store } = this.#runtime;
    const file = await store.read((reading) => getVisibleFile(reading, this.#caller, id));
    return { info: infoOf(file), bytes: bytesOf(store, file) };
  }
}
