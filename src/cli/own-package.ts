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
