import { z } from 'zod';
import { readDataFile } from '../../common/files/data-file.ts';
import { Name } from '../../common/swarm/manifest.ts';
import type { Rights } from '../../core/swarm/rights.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import { parse } from '../../protocol/schemas/parse.ts';
import { SERVICES } from '../../protocol/swarm.ts';

const Entry = z.strictObject({
  token: z
    .string({
      error: ({ input }) => (input === undefined || input === null ? 'is missing' : 'must be text; put it in quotes'),
    })
    .regex(/^[\x21-\x7e]+$/, 'must be ASCII with no spaces, and not empty'),
  mayContact: z.array(Name).optional(),
  topics: z.array(Name).optional(),
  services: z.array(z.enum(SERVICES)).optional(),
});
const File = z.strictObject({ agents: z.record(Name, Entry) });

/** The agents that may connect, by name. */
export type AccessList = Map<string, Rights & { token: string }>;

export function readAccessFile(path: string, serverToken: string | undefined): AccessList {
  if (!serverToken) {
    throw new EvercrewError(
      'SETUP',
      '--access needs EVERCREW_TOKEN too: without it, any agent could get round the file over HTTP.',
    );
  }
  const list: AccessList = new Map(
    Object.entries(parse(File, readDataFile(path), `The access file ${path}`, 'SETUP').agents),
  );
  const owners = new Map([[serverToken, 'EVERCREW_TOKEN']]);
  for (const [name, { token }] of list) {
    const owner = owners.get(token);
    if (owner)
      throw new EvercrewError(
        'SETUP',
        `In ${path}, the token of "${name}" is the same as ${owner}. Give each its own.`,
      );
    owners.set(token, `that of "${name}"`);
  }
  return list;
}
