import { existsSync, readdirSync, realpathSync } from 'node:fs';
import { join, resolve, sep } from 'node:path';
import { type Manifest, readManifest } from '../../common/swarm/manifest.ts';
import { EvercrewError } from '../../protocol/errors.ts';

export interface Launchable {
  name: string;
  folder: string;
  entry: string;
}

/** Looks through the subfolders' manifests. The name is only ever compared, and never becomes part of a path. */
export function findLaunchable(agentsDir: string, name: string): Launchable | undefined {
  const folders = existsSync(agentsDir) ? readdirSync(agentsDir).sort() : [];
  // The folder of that name is tried first. A broken manifest in any other folder must not fail this call.
  for (const folder of [...folders.filter((each) => each === name), ...folders]) {
    const path = join(agentsDir, folder, 'manifest.json');
    if (!existsSync(path)) continue;
    let manifest: Manifest;
    try {
      manifest = readManifest(path);
    } catch (error) {
      if (folder === name) throw error;
      continue;
    }
    if (manifest.name === name) return { name, ...entryOf(join(agentsDir, folder), manifest, path) };
  }
  return undefined;
}

function entryOf(given: string, { entryPoint }: Manifest, manifest: string) {
  const folder = realpathSync(given);
  const path = resolve(folder, entryPoint ?? '');
  const entry = entryPoint && existsSync(path) ? realpathSync(path) : undefined;
  if (entry?.startsWith(folder + sep)) return { folder, entry };
  throw new EvercrewError('SETUP', `The "entryPoint" of ${manifest} must name a file in that folder.`);
}
