import { readdir, readFile, realpath, stat } from 'node:fs/promises';
import { isAbsolute, join, relative, resolve, sep } from 'node:path';
import { decodeText } from './decode-text.ts';

const SKIPPED_NAMES = new Set(['node_modules', 'dist']);
const MAX_FILE_BYTES = 2_000_000;
const MAX_ENTRIES = 20_000;

export interface TextFile {
  /** From the working folder, with forward slashes. */
  path: string;
  lines: string[];
}

/** Reads one text file under `root`, or throws an error that tells the model why not. */
export async function readTextFile(root: string, path: string, signal: AbortSignal): Promise<TextFile> {
  const place = await locate(root, path);
  const stats = await stat(place.real);
  if (!stats.isFile()) throw new Error(`${quote(path)} is not a file. Use list_files to see what a folder holds.`);
  if (stats.size > MAX_FILE_BYTES) throw new Error(`${quote(path)} is over ${MAX_FILE_BYTES / 1e6} MB, the limit.`);

  const text = decodeText(await readFile(place.real, { signal }));
  if (looksBinary(text)) throw new Error(`${quote(path)} is not a text file.`);
  const lines = text.split(/\r\n|\r|\n/);
  if (lines.at(-1) === '') lines.pop();
  return { path: place.path, lines };
}

/**
 * Visits the text files at or under `path`, shallowest first, until `visit` returns false.
 * Resolves to whether it saw them all. Links to folders are not followed, so it cannot go in circles.
 */
export async function walkTextFiles(
  root: string,
  path: string,
  signal: AbortSignal,
  visit: (file: TextFile) => boolean,
): Promise<boolean> {
  const start = await locate(root, path);
  if (!(await stat(start.real)).isDirectory()) return visit(await readTextFile(root, path, signal));

  const folders = [start];
  let seen = 0;
  for (const folder of folders) {
    const entries = await readdir(folder.real, { withFileTypes: true }).catch(() => []);
    for (const entry of entries.sort((a, b) => (a.name < b.name ? -1 : 1))) {
      if (isOffLimits(entry.name)) continue;
      if (++seen > MAX_ENTRIES) return false;
      const child = { path: join(folder.path, entry.name), real: join(folder.real, entry.name) };
      if (entry.isDirectory()) {
        folders.push(child);
        continue;
      }
      // One file that is binary, too large, unreadable or a link to somewhere off limits must not end the walk.
      const file = await readTextFile(root, child.path, signal).catch(() => undefined);
      signal.throwIfAborted();
      if (file && !visit(file)) return false;
    }
  }
  return true;
}

/** Checks a path as written, so that nothing is revealed of what exists elsewhere, and again with links resolved. */
async function locate(root: string, path: string): Promise<{ path: string; real: string }> {
  const realRoot = await realpath(root);
  const written = relative(root, resolve(root, path));
  const refuseUnlessAllowed = (inside: string) => {
    if (!isAbsolute(inside) && !inside.split(sep).some(isOffLimits)) return;
    throw new Error(`${quote(path)} is off limits: outside the working folder, hidden, or in node_modules or dist.`);
  };

  refuseUnlessAllowed(written);
  const real = await realpath(join(realRoot, written)).catch(() => {
    throw new Error(`There is no ${quote(path)} in the working folder. Use list_files to see what there is.`);
  });
  refuseUnlessAllowed(relative(realRoot, real));
  return { path: written.replaceAll(sep, '/'), real };
}

/** The leading dot covers `..` as well as hidden names. */
function isOffLimits(name: string): boolean {
  return name.startsWith('.') || SKIPPED_NAMES.has(name.toLowerCase());
}

function looksBinary(text: string): boolean {
  const sample = text.slice(0, 4096);
  const controls = [...sample].filter((letter) => letter < ' ' && !'\t\n\f\r\x1a\x1b'.includes(letter));
  return controls.includes('\0') || controls.length > sample.length / 20;
}

function quote(path: string): string {
  return JSON.stringify(path.slice(0, 200));
}
