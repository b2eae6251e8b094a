import { readFileSync, realpathSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, resolve } from 'node:path';
import { decodeText } from '../../files/decode-text.ts';
import { isFile } from './find-module.ts';

const LOCAL_IMPORT = /\b(?:from|import|require)\s*\(?\s*(['"`])((?:\.{1,2}(?=[/'"`])|#)[^'"`\n]*)\1/g;
const ENDINGS = ['.js', '.mjs', '.cjs', '.ts', '.tsx', '.mts', '.cts', '.json'];

export const SOURCE_FILE = /\.(?:[cm]?[jt]sx?|json)$/;

/**
 * A module and the files that it imports by a relative path or a `#name`, however deep. It reads their text and runs
 * nothing, so it also knows the imports of a broken module, and every name by which a missing file could appear.
 */
export function localFiles(module: string): string[] {
  const files = new Set([resolve(module)]);
  const read = new Set<string>();
  for (const file of files) {
    if (!SOURCE_FILE.test(file) || !isFile(file)) continue;
    try {
      const real = realpathSync(file);
      if (read.has(real)) continue;
      read.add(real);
      for (const [, , specifier = ''] of decodeText(readFileSync(real)).text.matchAll(LOCAL_IMPORT)) {
        for (const candidate of candidatesFor(specifier, real)) files.add(candidate);
      }
    } catch {
      // Loading says why the file cannot be read.
    }
  }
  return [...files];
}

function candidatesFor(specifier: string, importer: string): string[] {
  if (specifier.startsWith('#')) {
    try {
      return [createRequire(importer).resolve(specifier)].filter((file) => !file.includes('node_modules'));
    } catch {
      return [];
    }
  }
  const path = resolve(dirname(importer), specifier);
  const candidates = [
    path,
    path.replace(/\.([cm]?)js(x?)$/, '.$1ts$2'),
    ...ENDINGS.flatMap((ending) => [path + ending, resolve(path, `index${ending}`)]),
  ];
  const found = candidates.find(isFile);
  return found ? [found] : candidates;
}
