import { existsSync, lstatSync, mkdirSync, writeFileSync } from 'node:fs';
import { basename, join, relative, resolve } from 'node:path';
import { create as createTar } from 'tar';
import { EvercrewError, messageOf } from '../../protocol/errors.ts';
import { EXIT } from '../exit.ts';
import { templates } from '../init/templates.ts';
import { MANIFEST, PACKAGE_ROOT } from '../own-package.ts';
import { print, printJson } from '../print.ts';
import { shellWord } from '../text.ts';

const TARBALL = `evercrew-${MANIFEST.version}.tgz`;

export async function init(dir: string, options: { json?: boolean }): Promise<number> {
  const folder = resolve(dir);
  const project = { name: packageName(folder), tarball: TARBALL, vitestVersion: MANIFEST.devDependencies.vitest };
  const files: Record<string, string | Buffer> = { ...templates(project), [TARBALL]: await packSelf() };
  const written: string[] = [];
  const skipped: string[] = [];
  try {
    mkdirSync(folder, { recursive: true });
    for (const [name, content] of Object.entries(files)) {
      const isThere = lstatSync(join(folder, name), { throwIfNoEntry: false }) !== undefined;
      if (!isThere) writeFileSync(join(folder, name), content, { flag: 'wx' });
      (isThere ? skipped : written).push(name);
    }
  } catch (error) {
    throw new EvercrewError('SETUP', `Cannot write a project in ${folder}: ${messageOf(error)}. Name another folder.`);
  }

  if (options.json) printJson({ dir: folder, written, skipped });
  else {
    for (const name of written) print(`Wrote    ${join(dir, name)}`);
    for (const name of skipped) print(`Skipped  ${join(dir, name)}, which exists`);
    if (written.length > 0) print(`\nNext:\n${nextSteps(dir, skipped).replace(/^/gm, '  ')}`);
  }
  return EXIT.ok;
}

function packageName(folder: string): string {
  const name = basename(folder)
    .toLowerCase()
    .match(/[a-z0-9]+/g)
    ?.join('-');
  return name && name !== 'evercrew' ? name : 'my-agent';
}

/**
 * evercrew is on no registry, so the project carries the running copy. A path to its folder would not do: npm runs the
 * `prepare` script of a linked folder, and the project would break when it, or that folder, moved.
 */
function packSelf(): Promise<Buffer> {
  const paths = ['package.json', 'LICENSE', ...MANIFEST.files].filter((path) => existsSync(join(PACKAGE_ROOT, path)));
  return createTar({ cwd: PACKAGE_ROOT, prefix: 'package', gzip: true, portable: true }, paths).concat();
}

function nextSteps(dir: string, skipped: string[]): string {
  const hasOwnManifest = skipped.includes('package.json');
  const steps = [
    relative('.', dir) !== '' && [`cd ${shellWord(dir)}`],
    !existsSync(join(dir, '.env')) && ['cp .env.example .env', 'then put a key or a model server in .env'],
    hasOwnManifest && [`npm install ./${TARBALL}`, 'your package.json was left as it is'],
    skipped.includes('.gitignore') && ['echo .env >> .gitignore', 'unless it is ignored already'],
    !hasOwnManifest && ['npm install && npm test'],
    ['npx evercrew chat'],
  ].filter((step) => step !== false);
  return steps.map(([command = '', remark]) => (remark ? `${command.padEnd(24)} # ${remark}` : command)).join('\n');
}
