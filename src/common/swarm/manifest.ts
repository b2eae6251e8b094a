import { z } from 'zod';
import { parse } from '../../protocol/schemas/parse.ts';
import { MAX_NAME_CHARS, SERVICES } from '../../protocol/swarm.ts';
import { readDataFile } from '../files/data-file.ts';

/** A name, topic or key. */
export const Name = z.string().min(1).max(MAX_NAME_CHARS);

export const Manifest = z.looseObject({
  name: Name,
  version: z.string().optional(),
  description: z.string().optional(),
  entryPoint: z.string().min(1).optional(),
  capabilities: z.array(Name).max(1000).optional(),
  requiredServices: z.array(z.enum(SERVICES)).optional(),
  metadata: z.record(z.string(), z.unknown()).optional(),
  configSchema: z.record(z.string(), z.unknown()).optional(),
});
export type Manifest = z.output<typeof Manifest>;

export function readManifest(path: string): Manifest {
  return parse(Manifest, readDataFile(path), `The manifest ${path}`, 'SETUP');
}
