/** The first entry of a backup, which says what the others must be. */
import { z } from 'zod';
import { FORMAT } from '../../store/migrations.ts';
import { DATA_FILES } from '../data-folder/swap.ts';

export const MANIFEST = 'evercrew-backup.json';
export const ARCHIVE_VERSION = 1;

const Count = z.number().int().min(0);
const Manifest = z.object({
  version: z.literal(ARCHIVE_VERSION),
  evercrew: z.string(),
  storeFormat: Count,
  createdAt: Count.max(8e15),
  files: z.record(z.enum(DATA_FILES), z.object({ bytes: Count, sha256: z.string() })),
});
export type Manifest = z.output<typeof Manifest>;

/** Something is wrong with the archive itself. The message is worded to follow the file's name. */
export class BadArchive extends Error {}

export function parseManifest(text: string): Manifest {
  let given: Record<string, unknown> | undefined;
  try {
    given = JSON.parse(text);
  } catch {
    // Refused below.
  }
  if (Number(given?.version) > ARCHIVE_VERSION) throw tooNew(given?.evercrew);
  const { data } = Manifest.safeParse(given);
  if (!data) throw new BadArchive(`is damaged: its ${MANIFEST} cannot be read`);
  return data;
}

export function assertKnownFormat(storeFormat: number, { evercrew }: Manifest): void {
  if (storeFormat > FORMAT) throw tooNew(evercrew);
}

function tooNew(version: unknown): BadArchive {
  return new BadArchive(`was made by a newer evercrew (${String(version).slice(0, 40)}). Upgrade evercrew first`);
}
