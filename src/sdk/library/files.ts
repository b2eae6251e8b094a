/// <reference types="node" preserve="true" />
import { open } from 'node:fs/promises';
import { basename } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { bytesIn, type FileData } from '../../common/files/file-data.ts';
import { EvercrewError, messageOf } from '../../protocol/errors.ts';
import { MAX_FILES_PER_MESSAGE } from '../../protocol/limits.ts';
import type { FileInfo } from '../../protocol/resources.ts';
import { Id, UserFilter } from '../../protocol/schemas/input.ts';
import { parse } from '../../protocol/schemas/parse.ts';
import type { Operations } from '../../runtime/operations/operations.ts';
import type { AgentBinding } from './binding.ts';

/** A path on this machine, a `File`, some data with a name, or a file that is stored already. */
export type FileInput =
  string | URL | (Blob & { name: string }) | { name: string; type?: string; data: FileData } | { id: string };

/** The files in the store that an agent runs on. With `user`, each method acts as that user. */
export class Files {
  readonly #binding: () => AgentBinding;

  /** @internal */
  constructor(binding: () => AgentBinding) {
    this.#binding = binding;
  }

  /** Stores a file ahead of its use. If nothing uses it, it expires. */
  upload(file: FileInput, options: { user?: string } = {}): Promise<FileInfo> {
    return this.#as(options, (files) => uploadFile(files, file));
  }

  get(id: string, options: { user?: string } = {}): Promise<FileInfo> {
    return this.#as(options, (files) => files.get(parse(Id, id, "The file's id")));
  }

  read(id: string, options: { user?: string } = {}): Promise<Buffer> {
    return this.#as(options, () => buffer(this.stream(id, options)));
  }

  /** For a file that is too large to hold in memory. */
  async *stream(id: string, options: { user?: string } = {}): AsyncGenerator<Uint8Array> {
    const release = this.#binding().session.hold();
    try {
      yield* (await this.#as(options, (files) => files.open(parse(Id, id, "The file's id")))).bytes;
    } finally {
      release();
    }
  }

  async #as<T>(options: object, work: (files: Operations['files']) => Promise<T>): Promise<T> {
    const { user } = parse(UserFilter.strict(), options, 'The second argument');
    return this.#binding().use(({ ops }) => work((user === undefined ? ops : ops.as({ user })).files));
  }
}

type Uploader = Pick<Operations['files'], 'upload' | 'get'>;

/** @internal Stores the files that go with a text, and returns their ids. `userOf` gives their owner. */
export async function uploadAll(files: Uploader, given: unknown, userOf: () => Promise<string | undefined>) {
  if (given === undefined) return undefined;
  if (!Array.isArray(given) || given.length > MAX_FILES_PER_MESSAGE)
    throw new EvercrewError('BAD_REQUEST', `"files" must be a list of at most ${MAX_FILES_PER_MESSAGE} files.`);
  const user = await userOf();
  const ids: string[] = [];
  const inline: Uploader = { get: (id) => files.get(id), upload: (file) => files.upload({ ...file, isInline: true }) };
  for (const file of given) ids.push((await uploadFile(inline, file, user)).id);
  return ids;
}

async function uploadFile(files: Uploader, file: FileInput, user?: string): Promise<FileInfo> {
  if (typeof file === 'string' || file instanceof URL) return uploadPath(files, file, user);
  const { id, name, type, data }: Partial<FileInfo & { data: FileData }> = Object(file);
  const content = file instanceof Blob ? file : data;
  if (content !== undefined) return files.upload({ name: name as string, type, bytes: bytesIn(content), user });
  if (id !== undefined) return files.get(parse(Id, id, "A file's id"));
  throw new EvercrewError('BAD_REQUEST', 'A file must be a path, a File, { name, data } or { id }.');
}

async function uploadPath(files: Uploader, given: string | URL, user?: string): Promise<FileInfo> {
  if (/^(https?|ftp):\/\//i.test(String(given)))
    throw new EvercrewError(
      'BAD_REQUEST',
      'evercrew fetches no URL. Download the file yourself, and pass { name, data }.',
    );
  const path = given instanceof URL ? fileURLToPath(given) : given;
  const refuse = (why: string) => new EvercrewError('BAD_REQUEST', `Cannot read the file ${path}: ${why}.`);
  const handle = await open(path).catch((error) =>
    Promise.reject(refuse(error.code === 'ENOENT' ? 'it does not exist' : messageOf(error))),
  );
  try {
    if ((await handle.stat()).isDirectory()) throw refuse('it is a folder');
    return await files.upload({ name: basename(path), bytes: handle.createReadStream({ autoClose: false }), user });
  } finally {
    await handle.close();
  }
}
