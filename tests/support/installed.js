import {
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { inject, vi } from 'vitest';
import { cleanEnv, ROOT, run, workspace } from './processes.js';

const PUBLINT = 'publint@0.3.25';
const NOT_COPIED = ['node_modules', 'dist', '.git', '.evercrew', '.env'];
const TIMEOUT_MS = 300_000;

/** Packs evercrew and installs the tarball, once for a whole run: the first test file does it, and the others wait. */
export async function installPackage() {
  const dir = inject('installDir');
  const resultFile = join(dir, 'result.json');
  const isFirst = mkdirSync(join(dir, 'checkout'), { recursive: true }) !== undefined;
  if (isFirst) {
    const result = await packAndInstall(dir).catch(({ message }) => ({ error: message }));
    writeFileSync(`${resultFile}.partial`, JSON.stringify(result));
    renameSync(`${resultFile}.partial`, resultFile);
  }
  await vi.waitUntil(() => existsSync(resultFile), { timeout: 2 * TIMEOUT_MS });
  const { error, tarball, packedPaths } = JSON.parse(readFileSync(resultFile, 'utf8'));
  if (error) throw new Error(error);

  /** A workspace whose node_modules are those of the install, with no link to the checkout. */
  function newProject(files, onFinished) {
    const project = workspace(files, onFinished);
    rmSync(join(project.dir, 'node_modules'), { recursive: true });
    symlinkSync(join(dir, 'project/node_modules'), join(project.dir, 'node_modules'));
    return project;
  }
  return { tarball, packedPaths, newProject };
}

async function packAndInstall(dir) {
  // Packing builds afresh, so it is done in a copy: other tests are running from the checkout's dist/.
  const copy = join(dir, 'checkout');
  for (const name of readdirSync(ROOT)) {
    if (!NOT_COPIED.includes(name)) cpSync(join(ROOT, name), join(copy, name), { recursive: true });
  }
  symlinkSync(join(ROOT, 'node_modules'), join(copy, 'node_modules'));
  const [{ filename, files }] = JSON.parse(await npm(copy, 'pack', '--json', '--ignore-scripts=false'));
  const tarball = join(copy, filename);

  const project = join(dir, 'project');
  mkdirSync(project);
  writeFileSync(join(project, 'package.json'), '{ "private": true }');
  await npm(project, 'install', '--ignore-scripts', '--prefer-offline', '--no-audit', tarball, PUBLINT);
  return { tarball, packedPaths: files.map(({ path }) => path) };
}

async function npm(cwd, ...args) {
  // Under `npm test`, these would point the inner npm back at the checkout.
  const entries = Object.entries(cleanEnv()).filter(([name]) => !/^npm_(package_|config_local_prefix)/.test(name));
  const options = { cwd, env: Object.fromEntries(entries), timeout: TIMEOUT_MS };
  const { code, stdout, stderr } = await run('npm', args, options).exited;
  if (code !== 0) throw new Error(`npm ${args[0]} failed:\n${stdout}${stderr}`);
  return stdout;
}
