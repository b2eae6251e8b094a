import { randomUUID } from 'node:crypto';
import { existsSync, rmSync } from 'node:fs';
import { realpath, rename, stat, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { EvercrewError, messageOf } from '../../protocol/errors.ts';

const CAUSES: Record<string, string> = { ENOENT: 'its folder does not exist', EISDIR: 'it is a folder' };

/** Afterwards the path holds either all of the bytes, or what it held before. */
export async function saveWhole(bytes: AsyncIterable<Uint8Array>, given: string): Promise<void> {
  const path = await realpath(given).catch(() => given);
  const earlier = await stat(path).catch(() => undefined);
  const partial = join(dirname(path), `.evercrew-${randomUUID()}.partial`);
  try {
    // A device or a pipe must be written to, not replaced.
    if (earlier && !earlier.isFile()) return await writeFile(path, bytes);
    process.on('exit', () => {
      if (existsSync(partial)) rmSync(partial);
    });
    await writeFile(partial, bytes, { mode: earlier?.mode });
    await rename(partial, path);
  } catch (error) {
    if (error instanceof EvercrewError) throw error;
    const why = CAUSES[String((error as NodeJS.ErrnoException).code)] ?? messageOf(error);
    throw new EvercrewError('SETUP', `Cannot write ${given}: ${why}.`);
  }
}
