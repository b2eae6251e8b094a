import { readFileSync, realpathSync } from 'node:fs';
import { createRequire } from 'node:module';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { Session } from '../../sdk/library/session.ts';

/**
 * Node's error codes for a module that jiti may still load: one that imports TypeScript, say, or omits a file
 * extension.
 */
const NEEDS_COMPILER = /MODULE_NOT_FOUND|^ERR_(UNKNOWN_FILE_EXTENSION|UNSUPPORTED_|REQUIRE_|IMPORT_)/;

/**
 * Imports JavaScript or TypeScript. Left to itself, jiti would run JavaScript that throws a second time, and the
 * agents of the first run would then hide the error behind one about their ids.
 */
export async function importModule(module: string, aliases: Record<string, string> = {}): Promise<unknown> {
  const path = realpathSync(module);
  const url = pathToFileURL(path).href;
  if (/\.[cm]?js$/.test(path) && findsEvercrew(url)) {
    try {
      return await import(url);
    } catch (error) {
      if (!(error instanceof SyntaxError || NEEDS_COMPILER.test(Object(error).code))) throw error;
      Session.current.agents.clear();
    }
  }
  const { createJiti } = await import('jiti');
  // With these aliases, a module works in a folder where evercrew is not installed.
  const entry = (name: string) => fileURLToPath(new URL(`../../${name}.js`, import.meta.url));
  const alias = {
    ...aliases,
    'evercrew/swarm': entry('sdk/swarm/index'),
    'evercrew/testing': entry('sdk/testing/index'),
    evercrew: entry('index'),
  };
  const jiti = createJiti(url, { alias, interopDefault: false });
  return jiti.evalModule(readFileSync(path, 'utf8'), { filename: path, async: true, forceTranspile: true });
}

function findsEvercrew(url: string): boolean {
  try {
    return Boolean(createRequire(url).resolve('evercrew'));
  } catch {
    return false;
  }
}
