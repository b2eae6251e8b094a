/** Finds what a user's module imports of the user's own, by reading its text. Nothing is run, so the module may be broken. */
import { readFileSync, realpathSync, statSync } from 'node:fs';
import { createRequire, isBuiltin } from 'node:module';
import { dirname, resolve } from 'node:path';
import type * as Tsconfig from 'get-tsconfig';
import { messageOf } from '../../protocol/errors.ts';
import { decodeText } from './decode-text.ts';

const IMPORT = /\b(?:from|import|require)\s*\(?\s*(['"`])([^'"`\s]+(?: [^'"`\s]+)*)\1/g;
const ENDINGS = ['.js', '.mjs', '.cjs', '.ts', '.tsx', '.mts', '.cts', '.json'];

export const SOURCE_FILE = /\.(?:[cm]?[jt]sx?|json)$/;

export interface LocalImports {
  /** The module and the files that it imports, however deep, with every name by which a missing one could appear. */
  files: string[];
  /** The file behind each import that only `paths` or `baseUrl` in a `tsconfig.json` explains. */
  aliases: Record<string, string>;
  /** Why a `tsconfig.json` could not be read. That matters only if an import then fails. */
  configProblem?: string;
  /** One alias is for all importers, so an import that means two files would load the wrong one. */
  conflict?: string;
}

export function localImports(module: string): LocalImports {
  const files = new Set([resolve(module)]);
  const found: Omit<LocalImports, 'files'> = { aliases: {} };
  const read = new Set<string>();
  const configs = new Map<string, unknown>();

  function candidatesFor(specifier: string, importer: string): string[] {
    if (/^\.{1,2}(\/|$)/.test(specifier)) return filesFor(resolve(dirname(importer), specifier));
    if (isBuiltin(specifier) || /^evercrew(\/|$)/.test(specifier)) return [];
    try {
      const file = createRequire(importer).resolve(specifier);
      return specifier.startsWith('#') && !file.includes('node_modules') ? [file] : [];
    } catch {
      const candidates = mapped(specifier, importer).flatMap(filesFor);
      const file = candidates.find(isFile);
      const other = file && found.aliases[specifier];
      if (other && other !== file)
        found.conflict = `"${specifier}" stands for both ${other} and ${file}, by the paths of two tsconfig.json files. Import one of them by a relative path.`;
      if (file) found.aliases[specifier] = file;
      return file ? [file] : candidates;
    }
  }

  function mapped(specifier: string, importer: string): string[] {
    try {
      const { getTsconfig, parseTsconfig, createPathsMatcher }: typeof Tsconfig = createRequire(import.meta.url)(
        'get-tsconfig',
      );
      const find = (name: string) => getTsconfig(dirname(importer), name, configs);
      const config = find('tsconfig.json') ?? find('jsconfig.json');
      if (!config) return [];
      const { encoding } = decodeText(readFileSync(config.path));
      if (encoding !== 'utf-8') throw new Error(`It is saved as ${encoding.toUpperCase()}. Save it as UTF-8.`);
      // In Vite's layout, tsconfig.json only refers to the files that have the paths.
      const referred = (config.config.references ?? [])
        .map(({ path }) => resolve(dirname(config.path), path))
        .filter(isFile)
        .map((path) => ({ path, config: parseTsconfig(path) }));
      return [config, ...referred].flatMap((each) => createPathsMatcher(each)?.(specifier) ?? []);
    } catch (error) {
      found.configProblem = messageOf(error);
      return [];
    }
  }

  for (const file of files) {
    if (!SOURCE_FILE.test(file) || !isFile(file)) continue;
    try {
      const real = realpathSync(file);
      if (read.has(real)) continue;
      read.add(real);
      for (const [, , specifier = ''] of decodeText(readFileSync(real)).text.matchAll(IMPORT)) {
        for (const candidate of candidatesFor(specifier, real)) files.add(candidate);
      }
    } catch {
      // Loading says why the file cannot be read.
    }
  }
  return { ...found, files: [...files] };
}

/** The file that a path without its ending stands for, or else all that it could. */
function filesFor(path: string): string[] {
  const candidates = [
    path,
    path.replace(/\.([cm]?)js(x?)$/, '.$1ts$2'),
    ...ENDINGS.flatMap((ending) => [path + ending, resolve(path, `index${ending}`)]),
  ];
  const found = candidates.find(isFile);
  return found ? [found] : candidates;
}

export function isFile(path: string): boolean {
  try {
    return statSync(path).isFile();
  } catch {
    return false;
  }
}
