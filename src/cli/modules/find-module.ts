import { resolve } from 'node:path';
import { isFile } from '../../common/files/local-imports.ts';
import { EvercrewError } from '../../protocol/errors.ts';

/** Looked for in the working folder when no module is named. */
const USUAL_MODULES = ['agent', 'agents', 'src/agent'].flatMap((name) =>
  ['ts', 'mts', 'js', 'mjs', 'cts', 'cjs'].map((end) => `${name}.${end}`),
);

/** The module to serve. A server needs none: remote agents can still connect to it. */
export function findOptionalModule(module = USUAL_MODULES.find(isFile)): string | undefined {
  return module === undefined ? undefined : findModule(module);
}

export function findModule(module = USUAL_MODULES.find(isFile)): string {
  if (module === undefined) {
    const advice = 'Name the module that exports your agent, or run "evercrew init".';
    throw new EvercrewError('SETUP', `There is no agent.ts here. ${advice}`);
  }
  if (isFile(module)) return module;
  throw new EvercrewError('SETUP', `Cannot find the module ${module}: ${resolve(module)} is not a file.`);
}
