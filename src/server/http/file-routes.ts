import type { ServerResponse } from 'node:http';
import type { FileInfo } from '../../protocol/resources.ts';
import { Upload } from '../../protocol/schemas/input.ts';
import { File } from '../../protocol/schemas/resources.ts';
import { ok, route } from './route.ts';
import { StreamWriter } from './stream-writer.ts';
import { readUpload } from './upload.ts';

/** A page can load these as a script or a style from another address, whatever the other headers say. */
const ACTIVE_TYPE = /html|[/+]xml$|script|css|wasm|multipart/;

export const FILE_ROUTES = [
  route({
    method: 'post',
    path: '/v1/files',
    name: 'uploadFile',
    summary: 'Upload a file, as its bytes or in a form',
    access: 'user',
    query: Upload,
    takesBytes: true,
    replies: { 201: File },
    async handle({ ops, query: { name, user }, request }) {
      const file = await readUpload(request, name, ops.limits, (upload) => ops.files.upload({ ...upload, user }));
      return { status: 201, body: file };
    },
  }),
  route({
    method: 'get',
    path: '/v1/files/:id',
    name: 'downloadFile',
    summary: "Get a file's bytes",
    access: 'user',
    replies: { 200: 'bytes' },
    async handle({ ops, id }) {
      const { info, bytes } = await ops.files.open(id);
      return { send: (response) => sendFile(response, info, bytes, ops.limits.stalledReaderMs) };
    },
  }),
  route({
    method: 'get',
    path: '/v1/files/:id/info',
    name: 'getFile',
    summary: "Get a file's name, type and size",
    access: 'user',
    replies: { 200: File },
    handle: async ({ ops, id }) => ok(await ops.files.get(id)),
  }),
];

/** A failure destroys the connection, so that no client takes a part for the whole. */
async function sendFile(response: ServerResponse, file: FileInfo, bytes: AsyncIterable<Uint8Array>, stalledMs: number) {
  response.writeHead(200, {
    'content-type': ACTIVE_TYPE.test(file.type) ? 'application/octet-stream' : file.type,
    'content-length': file.size,
    'content-disposition': dispositionOf(file.name),
    'content-security-policy': "sandbox; default-src 'none'",
    'x-content-type-options': 'nosniff',
    'cache-control': 'no-store',
  });
  const writer = new StreamWriter(response, stalledMs);
  try {
    if (response.req.method !== 'HEAD') for await (const chunk of bytes) await writer.writeBytes(chunk);
    writer.end();
  } catch (error) {
    response.destroy();
    throw error;
  }
}

/** A client may save the file under this name, so it must not be a path, a hidden file, or disguised by direction marks. */
function dispositionOf(name: string): string {
  const safe = name.replace(/^\.+|[/\\:\p{Cf}]/gu, '_');
  const encoded = encodeURIComponent(safe).replace(/['()*]/g, (char) => `%${char.charCodeAt(0).toString(16)}`);
  return `attachment; filename="${safe.replace(/[^\w. -]/g, '_')}"; filename*=UTF-8''${encoded}`;
}
