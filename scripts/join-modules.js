// Node takes over a millisecond for each module that it loads, and a server needs some 750 of evercrew's and Kysely's. So
// each compiled entry point is replaced by one that loads a few large files. Tests import the other modules one by one.
import { readFileSync } from 'node:fs';
import { dirname, join, relative, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'rolldown';

const root = fileURLToPath(new URL('..', import.meta.url));
const src = join(root, 'dist/src');
const ENTRY_POINTS = [
  'index',
  'cli/main',
  'sdk/client/index',
  'sdk/swarm/index',
  'sdk/testing/index',
  'runtime/leases/watchdog-thread',
];
const KYSELY_LICENSE = readFileSync(join(root, 'node_modules/kysely/LICENSE'), 'utf8');

/** Modules find files beside their own, so each keeps the address that it has when it is loaded alone. */
const keepAddresses = {
  name: 'keep-addresses',
  transform: (code, path) => code.replaceAll('import.meta.url', () => `OWN_URL(${JSON.stringify(path)})`),
  renderChunk: (code, { fileName }) =>
    code.replace(/OWN_URL\((".*?")\)/g, (_, path) => {
      const way = relative(dirname(join(src, fileName)), JSON.parse(path)).replaceAll(sep, '/');
      return `new URL('./${way}', import.meta.url).href`;
    }),
};

await build({
  cwd: root,
  input: Object.fromEntries(ENTRY_POINTS.map((name) => [name, join(src, `${name}.js`)])),
  external: /^(?!kysely$)(node:|[@a-z][^:]*$)/,
  platform: 'node',
  // Kysely's modules import each other in circles, which is harmless within one file.
  checks: { ineffectiveChunkOptimization: false },
  plugins: [keepAddresses],
  output: {
    dir: src,
    chunkFileNames: 'joined/[name]-[hash].js',
    codeSplitting: { groups: [{ name: 'kysely', test: /node_modules.kysely/ }] },
    comments: false,
    minifyInternalExports: false,
    postBanner: ({ name }) => (name === 'kysely' ? `/*! Kysely\n\n${KYSELY_LICENSE}*/` : ''),
  },
});
