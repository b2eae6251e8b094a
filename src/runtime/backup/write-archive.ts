import { createHash } from 'node:crypto';
import { createReadStream, createWriteStream } from 'node:fs';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { createGzip } from 'node:zlib';
import { Header } from 'tar';
import { VERSION } from '../../common/version.ts';
import { DATA_FILES } from '../data-folder/swap.ts';
import { sizeOf } from './database-file.ts';
import { ARCHIVE_VERSION, MANIFEST, type Manifest } from './manifest.ts';

const BLOCK = 512;

/** Writes a new, private .tar.gz of the folder's checkpointed files. One that is missing goes in as an empty one. */
export async function writeArchive(file: string, dataDir: string, storeFormat: number): Promise<void> {
  const contentOf = (name: string) => (sizeOf(join(dataDir, name)) > 0 ? createReadStream(join(dataDir, name)) : []);
  const files: Manifest['files'] = {};
  for (const name of DATA_FILES) {
    const hash = createHash('sha256');
    for await (const chunk of contentOf(name)) hash.update(chunk);
    files[name] = { bytes: sizeOf(join(dataDir, name)), sha256: hash.digest('hex') };
  }
  const manifest: Manifest = { version: ARCHIVE_VERSION, evercrew: VERSION, storeFormat, createdAt: Date.now(), files };
  const text = Buffer.from(`${JSON.stringify(manifest, null, 2)}\n`);

  async function* blocks() {
    yield* entry(MANIFEST, text.length, [text]);
    for (const [name, { bytes }] of Object.entries(files)) yield* entry(name, bytes, contentOf(name));
    yield Buffer.alloc(2 * BLOCK);
  }
  // The fastest level, since evercrew is down meanwhile.
  await pipeline(blocks, createGzip({ level: 1 }), createWriteStream(file, { flags: 'wx', mode: 0o600 }));
}

async function* entry(path: string, size: number, content: AsyncIterable<Buffer> | Buffer[]): AsyncGenerator<Buffer> {
  const header = Buffer.alloc(BLOCK);
  new Header({ path, size, type: 'File', mode: 0o600, uid: 0, gid: 0, mtime: new Date() }).encode(header);
  yield header;
  yield* content;
  yield Buffer.alloc((BLOCK - (size % BLOCK)) % BLOCK);
}
