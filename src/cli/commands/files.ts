import { once } from 'node:events';
import { withClient } from '../client/connect.ts';
import { EXIT } from '../exit.ts';
import { saveWhole } from '../files/save.ts';
import { uploadPaths } from '../files/upload.ts';
import type { Options } from '../listing/listing.ts';
import { print, printFields, printJson, writeOut } from '../print.ts';
import { clean, count } from '../text.ts';

export function upload(path: string, options: Options & { user?: string }): Promise<number> {
  return withClient(options, async (client) => {
    const [id = ''] = (await uploadPaths(client, [path], async () => options.user)) ?? [];
    if (options.json) printJson(await client.files.get(id));
    else print(id);
    return EXIT.ok;
  });
}

export async function show(id: string, options: Options): Promise<number> {
  const file = await withClient(options, (client) => client.files.get(id));
  if (options.json) printJson(file);
  else printFields({ File: file.id, Name: file.name, Type: file.type, Size: count(file.size, 'byte') });
  return EXIT.ok;
}

export function get(id: string, options: Options & { to?: string }): Promise<number> {
  return withClient(options, async (client) => {
    const { info, bytes } = await client.files.open(id);
    await (options.to === undefined ? printBytes(bytes) : saveWhole(bytes, options.to));
    if (options.json) printJson(info);
    return EXIT.ok;
  });
}

/** A terminal would obey what is in the file, so it gets cleaned text instead. */
async function printBytes(bytes: AsyncIterable<Uint8Array>): Promise<void> {
  const decoder = process.stdout.isTTY ? new TextDecoder() : undefined;
  for await (const chunk of bytes) {
    if (!writeOut(decoder ? clean(decoder.decode(chunk, { stream: true })) : chunk))
      await once(process.stdout, 'drain');
  }
}
