// Installs and builds whatever is missing. It runs before node_modules exists, so it may import only Node itself.
import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readdirSync, readFileSync, realpathSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

const THIS_FILE = fileURLToPath(import.meta.url);
const ROOT = dirname(dirname(THIS_FILE));
const BUILD_STAMP = join(ROOT, 'node_modules/.cache/evercrew/build-stamp');
const BUILD_INPUTS = [
  'src',
  'workflows',
  'activities',
  'scripts/build.js',
  'scripts/build-console.js',
  'scripts/join-modules.js',
  'package.json',
  'package-lock.json',
  'tsconfig.json',
  'tsconfig.build.json',
];

/** Makes the clone runnable. If it cannot, it says why and ends the process. */
export function ready() {
  checkNode();
  if (!isInstalled()) install();
  // Taken before building, so that a file edited meanwhile makes the next run build again.
  const inputs = fingerprint(BUILD_INPUTS);
  const stamp = () => `${inputs} ${fingerprint(['dist'])}`;
  if (existsSync(BUILD_STAMP) && readFileSync(BUILD_STAMP, 'utf8') === stamp()) return;

  console.error('Building evercrew...');
  run('The build', process.execPath, ['scripts/build.js']);
  mkdirSync(dirname(BUILD_STAMP), { recursive: true });
  writeFileSync(BUILD_STAMP, stamp());
}

function checkNode() {
  const oldest = readJson('package.json').engines.node.replace('>=', '');
  const rank = (version) => version.split('.').reduce((sum, part) => sum * 1000 + Number.parseInt(part, 10), 0);
  if (rank(process.versions.node) >= rank(oldest)) return;
  fail(`evercrew needs Node ${oldest} or later, and this is ${process.versions.node}. Get it from https://nodejs.org.`);
}

/** npm writes its own record as an install's last step, so this also accepts one that the user ran. */
function isInstalled() {
  let installed;
  try {
    installed = readJson('node_modules/.package-lock.json').packages;
  } catch {
    return false;
  }
  return Object.entries(readJson('package-lock.json').packages).every(([path, wanted]) => {
    const found = installed[path];
    if (!found) return path === '' || wanted.optional;
    const isSame = found.version === wanted.version && found.integrity === wanted.integrity;
    return isSame && existsSync(join(ROOT, path, 'package.json'));
  });
}

function install() {
  console.error('Installing dependencies (npm ci)...');
  const args = ['ci', '--ignore-scripts', '--include=dev', '--include=optional', '--no-audit', '--no-fund'];
  // On Windows, npm is a batch file, which only a shell can start.
  if (process.platform === 'win32') run('npm ci', `npm ${args.join(' ')}`, [], { shell: true });
  else run('npm ci', 'npm', args);
}

function run(what, command, args, options) {
  const { status, error } = spawnSync(command, args, { cwd: ROOT, stdio: ['ignore', 2, 2], ...options });
  if (error) fail(`${what} could not start: ${error.message}`);
  if (status !== 0) fail(`${what} failed. Fix the cause shown above, then run this command again.`);
}

/** Hashes names and contents, since a checkout or a copy makes modification times mean nothing. */
function fingerprint(paths) {
  const hash = createHash('sha256');
  const add = (path) => {
    const stats = statSync(join(ROOT, path), { throwIfNoEntry: false });
    if (stats?.isFile()) hash.update(`${path}\0${stats.size}\0`).update(readFileSync(join(ROOT, path)));
    if (!stats?.isDirectory()) return;
    for (const name of readdirSync(join(ROOT, path)).sort()) add(`${path}/${name}`);
  };
  for (const path of paths) add(path);
  return hash.digest('hex');
}

function readJson(path) {
  return JSON.parse(readFileSync(join(ROOT, path), 'utf8'));
}

function fail(message) {
  console.error(message);
  process.exit(1);
}

const [, script = ''] = process.argv;
if (existsSync(script) && realpathSync(script) === THIS_FILE) ready();
