import { createHash } from 'node:crypto';
import { appendFileSync, createReadStream, mkdirSync, writeFileSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { pipeline } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { Parser, type ReadEntry } from 'tar';
import { cut } from '../../protocol/text.ts';
import { DATA_FILES } from '../data-folder/swap.ts';
import { BadArchive, MANIFEST, type Manifest, parseManifest } from './manifest.ts';

const MAX_MANIFEST_BYTES = 64 * 1024;
const CHUNK_BYTES = 1024 * 1024;
const GZIP = Buffer.from([0x1f, 0x8b]);

const notABackup = () => new BadArchive('is not a backup that "evercrew backup" has made');
const cutShort = () => new BadArchive('is cut short. Copy it again, or use another backup');
const damaged = (how: string) => new BadArchive(`is damaged: ${how}. Copy it again, or use another backup`);

/**
 * Checks every byte of a backup against its manifest, and with `into`, unpacks it there. Only the few known names are
 * ever written, as plain files, whatever the archive holds.
 */
export async function readArchive(file: string, into?: string): Promise<Manifest> {
  let manifest: Manifest | undefined;
  let failure: unknown;
  const missing = new Set(DATA_FILES);
  /** The parser's callbacks must not throw. */
  const guarded =
    <T>(action: (value: T) => void) =>
    (value: T) => {
      try {
        if (!failure) action(value);
      } catch (error) {
        failure = error;
      }
    };
  const read = (entry: ReadEntry, onData: (chunk: Buffer) => void, onEnd: () => void) => {
    entry.on('end', guarded(onEnd) as () => void).on('data', guarded(onData));
  };

  function takeManifest(entry: ReadEntry): void {
    if (entry.path !== MANIFEST || entry.size > MAX_MANIFEST_BYTES) throw notABackup();
    const chunks: Buffer[] = [];
    read(
      entry,
      (chunk) => chunks.push(chunk),
      () => {
        manifest = parseManifest(Buffer.concat(chunks).toString());
      },
    );
  }

  function takeFile(entry: ReadEntry, { files }: Manifest): void {
    const { path } = entry;
    const expected = missing.has(path) && entry.type === 'File' ? files[path] : undefined;
    if (!expected) throw new BadArchive(`holds ${JSON.stringify(cut(path, 100))}, which has no place in a backup`);
    if (entry.size !== expected.bytes) throw damaged(`${path} has the wrong size`);
    const target = into && join(into, path);
    if (target) {
      mkdirSync(dirname(target), { recursive: true, mode: 0o700 });
      writeFileSync(target, '', { flag: 'wx', mode: 0o600 });
    }
    const hash = createHash('sha256');
    read(
      entry,
      (chunk) => {
        hash.update(chunk);
        if (target) appendFileSync(target, chunk);
      },
      () => {
        if (hash.digest('hex') !== expected.sha256) throw damaged(`${path} does not match its checksum`);
        missing.delete(path);
      },
    );
  }

  const take = guarded((entry: ReadEntry) => (manifest ? takeFile(entry, manifest) : takeManifest(entry)));
  const parser = new Parser({ strict: true, onReadEntry: take });
  parser.on('ignoredEntry', take).on('error', () => {
    failure ??= manifest ? damaged('an entry cannot be read') : notABackup();
  });
  try {
    for await (const chunk of await tarOf(file)) {
      parser.write(chunk);
      if (failure) throw failure;
    }
  } catch (error) {
    const code = String((error as NodeJS.ErrnoException).code);
    if (code === 'Z_BUF_ERROR') throw cutShort();
    throw code.startsWith('Z_') ? damaged('it cannot be decompressed') : error;
  }
  if (!manifest) throw notABackup();
  if (missing.size > 0) throw cutShort();
  return manifest;
}

/** Some browsers take the gzip off what they download. */
async function tarOf(file: string): Promise<AsyncIterable<Buffer>> {
  const handle = await open(file);
  const { buffer } = await handle.read(Buffer.alloc(GZIP.length), 0, GZIP.length, 0).finally(() => handle.close());
  const bytes = createReadStream(file, { highWaterMark: CHUNK_BYTES });
  return buffer.equals(GZIP) ? pipeline(bytes, createGunzip({ chunkSize: CHUNK_BYTES }), () => {}) : bytes;
}
