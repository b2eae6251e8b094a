import { createRequire } from 'node:module';
import { dirname } from 'node:path';

const require = createRequire(import.meta.url);

/** The folder of the copy of evercrew that is running. */
export const PACKAGE_ROOT = dirname(require.resolve('evercrew/package.json'));

export const MANIFEST: {
  version: string;
  files: string[];
  engines: { node: string };
  devDependencies: { vitest: string };
} = require('evercrew/package.json');

/** What to type to run this copy again. One that npx or an npm script has started is probably not on the PATH. */
export const COMMAND = /^["']?evercrew\b/.test(process.env.npm_lifecycle_script ?? '') ? 'npx evercrew' : 'evercrew';
