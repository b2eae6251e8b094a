import type { Client } from '../client/client.ts';

const FILE_ID = /^file-[\da-f]{20}$/;

/** Returns the files' ids. A path that has the form of an id names a file that is stored already. */
export async function uploadPaths(
  client: Client,
  paths: string[] | undefined,
  ownerOf: () => Promise<string | undefined>,
): Promise<string[] | undefined> {
  if (!paths) return undefined;
  // It brings Zod with it, which most commands have no use for.
  const { uploadAll } = await import('../../sdk/library/files.ts');
  const files = paths.map((path) => (FILE_ID.test(path) ? { id: path } : path));
  return uploadAll(client.files, files, ownerOf);
}
