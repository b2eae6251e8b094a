// Bundles src/console into dist/console. Run alone, it rebuilds only the console.
import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

const root = dirname(dirname(fileURLToPath(import.meta.url)));
const outdir = join(root, 'dist/console');
const inputs = new Set();

/** Gives the name of each entry's file. A name holds the hash of its content, so browsers may keep it for good. */
async function bundle(entries, options) {
  const entryPoints = entries.map((entry) => `src/console/${entry}`);
  const { metafile } = await build({
    absWorkingDir: root,
    entryPoints,
    outdir,
    entryNames: '[name]-[hash]',
    loader: { '.svg': 'copy' },
    target: ['chrome123', 'firefox124', 'safari17.5'],
    bundle: true,
    minify: true,
    metafile: true,
    logLevel: 'warning',
    ...options,
  });
  for (const input of Object.keys(metafile.inputs)) inputs.add(input);
  const outputs = Object.entries(metafile.outputs);
  const isFrom = (entry, output) => (output.entryPoint ?? Object.keys(output.inputs)[0]) === entry;
  return entryPoints.map((entry) => basename(outputs.find(([, output]) => isFrom(entry, output))[0]));
}

function licences() {
  const folders = [...inputs].flatMap((input) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(input)?.[0] ?? []);
  // Dagre comes with this one built in.
  const builtIn = 'node_modules/@dagrejs/graphlib';
  const notices = [...new Set([...folders, builtIn])].sort().map((folder) => {
    const read = (name) => readFileSync(join(root, folder, name), 'utf8');
    const { name, version } = JSON.parse(read('package.json'));
    const texts = readdirSync(join(root, folder)).filter((file) => /^licen[cs]e/i.test(file));
    if (texts.length === 0) throw new Error(`The console bundles ${name}, which has no licence file.`);
    return [`${name} ${version}`, ...texts.map(read)].join('\n\n');
  });
  return ["The libraries in evercrew's console", ...notices].join(`\n\n${'='.repeat(80)}\n`);
}

rmSync(outdir, { recursive: true, force: true });
const [worker, theme] = await bundle(['live/worker.ts', 'first-paint.ts']);
const [main, style, icon] = await bundle(['main.tsx', 'styles/console.css', 'icon.svg'], {
  format: 'esm',
  splitting: true,
  define: { WORKER_FILE: JSON.stringify(worker) },
  banner: { js: '/*! The licences of the bundled libraries are in licenses.txt. */' },
});
const names = { main, style, icon, theme };
const page = readFileSync(join(root, 'src/console/index.html'), 'utf8');
writeFileSync(
  join(outdir, 'index.html'),
  page.replace(/%(\w+)%/g, (_, name) => `console/${names[name]}`),
);
writeFileSync(join(outdir, 'licenses.txt'), licences());
