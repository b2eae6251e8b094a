import { isUtf8 } from 'node:buffer';
import { readFileSync } from 'node:fs';
import { relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { decodeText, UNREADABLE } from '../../common/files/decode-text.ts';
import { isFile, localImports, SOURCE_FILE } from '../../common/files/local-imports.ts';
import { EvercrewError, messageOf } from '../../protocol/errors.ts';
import { type Agent, isAgent } from '../../sdk/library/agent.ts';
import type { Authenticate } from '../../server/http/authenticate.ts';
import { importModule } from './import-module.ts';

const OWN_FOLDER = new URL('../..', import.meta.url);

export interface Exports {
  /** Every agent that it exports: by name, by default or in an array. */
  agents: Agent[];
  authenticate?: Authenticate;
}

/** Whether a module may export `authenticate`, as far as can be told without running it. */
export function mentionsAuthenticate(module: string): boolean {
  return [...localImports(module).files].some((file) => isFile(file) && readFileSync(file).includes('authenticate'));
}

/** Loads a JavaScript or TypeScript module. */
export async function loadAgents(module: string): Promise<Exports> {
  const { files, aliases, configProblem, conflict } = localImports(module);
  if (conflict) throw new EvercrewError('SETUP', `Could not load ${module}: ${conflict}`);
  let exports: unknown;
  try {
    for (const file of files) if (SOURCE_FILE.test(file) && isFile(file)) assertUtf8(file);
    exports = await importModule(module, aliases);
  } catch (error) {
    throw new EvercrewError('SETUP', `Could not load ${module}${explain(error, module, configProblem)}`, {
      cause: error,
    });
  }
  // A CommonJS module's exports may arrive as one default export.
  const within = (value: unknown): unknown[] => (isAgent(value) || !value ? [value] : Object.values(value));
  const values = [...within(exports), ...within(Reflect.get(Object(exports), 'default'))];
  const agents = [...new Set(values.flat().filter(isAgent))];
  const authenticate = Object(exports).authenticate ?? Object(exports).default?.authenticate;
  if (authenticate !== undefined && typeof authenticate !== 'function')
    throw new EvercrewError('SETUP', `${module} exports "authenticate", which must be a function.`);
  if (agents.length > 0) return { agents, authenticate };
  const advice = 'Add one, as in: export default new Agent({ name, model }).';
  throw new EvercrewError('SETUP', `${module} exports no agent. ${advice}`);
}

/** Node would report a stray character for UTF-16, and silently garble the letters of a legacy code page. */
function assertUtf8(file: string): void {
  const bytes = readFileSync(file);
  const { text, encoding } = decodeText(bytes);
  if (encoding === 'utf-8' && isUtf8(bytes)) return;
  const line = text.slice(0, text.indexOf(UNREADABLE)).split('\n').length;
  const problem = encoding === 'utf-8' ? `is not valid UTF-8 at line ${line}` : `is saved as ${encoding.toUpperCase()}`;
  throw new Error(`${relative('.', file)} ${problem}. Save it as UTF-8.`);
}

function explain(error: unknown, module: string, configProblem?: string): string {
  const at = (file: string, line?: string) =>
    relative(module, file) === '' ? `, line ${line}` : ` (${relative('.', file)}, line ${line})`;
  const message = messageOf(error).split('\nRequire stack')[0]?.trim() ?? '';
  // The compiler puts the place on a line of its own.
  const [, problem, file, line] = /^(?:\w*Error: )?(.*?)\s*\n\s*(.+):(\d+):\d+$/s.exec(message) ?? [];
  if (file) return `${at(file, line)}: ${problem}`;
  const isPackageMissing = /^Cannot find (module|package) '[^./]/.test(message);
  const advice = configProblem
    ? `tsconfig.json could not be read for its paths: ${configProblem}`
    : 'Is it installed? Run "npm install".';
  const place = placeOf(error);
  return `${place ? at(...place) : ''}: ${message}${isPackageMissing ? `. ${advice}` : ''}`;
}

/** The first place in the error's stack that is the user's own code. */
function placeOf(error: unknown): [file: string, line?: string] | undefined {
  const frames = String(error instanceof Error && error.stack).matchAll(
    /^ +at (?:async )?(?:[^\n(]*\()?(.+?):(\d+):\d+\)?$/gm,
  );
  for (const [, place = '', line] of frames) {
    const path = place.startsWith('file:') ? fileURLToPath(place) : place;
    const isForeign = path.startsWith(fileURLToPath(OWN_FOLDER)) || /node_modules|^node:/.test(path);
    if (!isForeign) return [path, line];
  }
  return undefined;
}
