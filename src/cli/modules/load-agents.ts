import { statSync } from 'node:fs';
import { relative, resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { type Agent, isAgent } from '../library/agent.ts';
import { EvercrewError, messageOf } from '../protocol/errors.ts';

/** Looked for in the working folder when no module is named. */
const USUAL_MODULES = ['agent', 'agents', 'src/agent'].flatMap((name) =>
  ['ts', 'mts', 'js', 'mjs'].map((end) => `${name}.${end}`),
);

const isFile = (path: string) => statSync(path, { throwIfNoEntry: false })?.isFile() ?? false;

export function usualModule(): string | undefined {
  return USUAL_MODULES.find(isFile);
}

export function findModule(module = usualModule()): string {
  if (module === undefined) {
    throw new EvercrewError(
      'SETUP',
      'There is no agent.ts here. Name the module that exports your agent, or run "evercrew init".',
    );
  }
  if (!isFile(module))
    throw new EvercrewError('SETUP', `Cannot find the module ${module}: ${resolve(module)} is not a file.`);
  return module;
}

/** Loads a JavaScript or TypeScript module, and returns every agent that it exports: by name, by default or in an array. */
export async function loadAgents(module: string): Promise<Agent[]> {
  const path = resolve(module);
  let exports: object;
  try {
    const { createJiti } = await import('jiti');
    // With these, a module works in a folder where evercrew is not installed.
    const entry = (name: string) => fileURLToPath(new URL(`../${name}.js`, import.meta.url));
    const alias = { 'evercrew/testing': entry('testing/index'), evercrew: entry('index') };
    exports = await createJiti(pathToFileURL(path).href, { alias, interopDefault: false }).import<object>(path);
  } catch (error) {
    const reason = messageOf(error).split('\nRequire stack')[0]?.trim();
    throw new EvercrewError('SETUP', `Could not load ${module}${placeOf(error)}: ${reason}`, { cause: error });
  }
  // A CommonJS module's exports arrive as one default export.
  const within = (value: unknown): unknown[] =>
    isAgent(value) || !value ? [value] : Array.isArray(value) ? value : Object.values(value);
  const values = [exports, ...Object.values(exports ?? {}), ...within(Reflect.get(Object(exports), 'default'))];
  const agents = [...new Set(values.flat().filter(isAgent))];
  if (agents.length > 0) return agents;
  throw new EvercrewError(
    'SETUP',
    `${module} exports no agent. Add one, as in: export default new Agent({ name, model }).`,
  );
}

/** The first place in the error's stack that is the user's own code. */
function placeOf(error: unknown): string {
  const own = fileURLToPath(new URL('..', import.meta.url));
  for (const [, place = '', line] of String(error instanceof Error && error.stack).matchAll(
    /^ +at (?:async )?(?:[^\n(]*\()?(.+?):(\d+):\d+\)?$/gm,
  )) {
    const path = place.startsWith('file:') ? fileURLToPath(place) : place;
    if (!path.startsWith(own) && !/node_modules|^node:/.test(path)) return ` (${relative('.', path)}, line ${line})`;
  }
  return '';
}
