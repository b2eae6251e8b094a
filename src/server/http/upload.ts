import { on } from 'node:events';
import type { IncomingMessage } from 'node:http';
import type { Readable } from 'node:stream';
import { assertFileSize, type NewFile, tooLarge } from '../../core/files/upload.ts';
import { EvercrewError, messageOf } from '../../protocol/errors.ts';
import type { Limits } from '../../protocol/limits.ts';

/** What a form may hold besides its file. */
const FORM_BYTES = 64 * 1024;

/** Passes the file in a request's body to `use`, as a stream. `name` is the query's. */
export async function readUpload<T>(
  request: IncomingMessage,
  name: string | undefined,
  limits: Limits,
  use: (file: NewFile) => Promise<T>,
): Promise<T> {
  const {
    'content-type': type,
    'content-length': length = 0,
    'content-encoding': coding = 'identity',
  } = request.headers;
  const isForm = /^multipart\/form-data/i.test(type ?? '');
  try {
    assertFileSize(limits, Number(length) - (isForm ? FORM_BYTES : 0));
    if (coding !== 'identity') throw refusal('A file must be sent as it is, with no Content-Encoding.');
    if (isForm && !request.readableDidRead) return await use(await fileInForm(request, name, limits));
    if (name === undefined && !isForm) throw refusal('The query is not valid: "name" is missing.');
    if (!request.readableDidRead) return await use({ name: String(name), type, bytes: contentOf(request) });
    const body: unknown = Reflect.get(request, 'body');
    if (Buffer.isBuffer(body) && !isForm) return await use({ name: String(name), type, bytes: [body] });
    throw refusal("The application's body parser has read the file already. Mount createApi before it.");
  } finally {
    // A client may not read the reply until it has sent the whole body.
    request.unpipe().resume();
  }
}

async function fileInForm(request: IncomingMessage, name: string | undefined, limits: Limits): Promise<NewFile> {
  const { default: busboy } = await import('busboy');
  try {
    const form = busboy({ headers: request.headers, defParamCharset: 'utf8', limits: { fieldSize: FORM_BYTES } });
    let received = 0;
    request.on('data', (piece: Buffer) => {
      received += piece.length;
      if (received > limits.maxFileBytes + FORM_BYTES) form.destroy(tooLarge(limits));
    });
    request.on('error', (error) => form.destroy(error));
    // An error that nothing listens for would end the process, and one can come after this has given up.
    form.on('error', () => {}).on('file', (_field, stream) => stream?.on('error', () => {}));
    form.on('close', () => form.emit('file'));
    const files = on(form, 'file');
    request.pipe(form);

    const [, stream, info] = (await files.next()).value;
    if (!stream) throw refusal('The form holds no file.');
    async function* bytes() {
      yield* contentOf(stream);
      const [, another] = (await files.next().catch(rethrowAsRefusal)).value;
      if (another) throw refusal('The form holds more than one file. Upload each by itself.');
    }
    // A part with no type of its own is reported as plain text.
    const type = info.mimeType === 'text/plain' ? undefined : info.mimeType;
    return { name: name ?? info.filename ?? 'file', type, bytes: bytes() };
  } catch (error) {
    return rethrowAsRefusal(error);
  }
}

/** Giving up on it leaves the connection open, for the refusal. */
async function* contentOf(stream: Readable): AsyncGenerator<Uint8Array> {
  try {
    yield* stream.iterator({ destroyOnReturn: false });
  } catch (error) {
    rethrowAsRefusal(error);
  }
}

function rethrowAsRefusal(error: unknown): never {
  throw error instanceof EvercrewError ? error : refusal(`The body could not be read: ${messageOf(error)}.`);
}

function refusal(message: string): EvercrewError {
  return new EvercrewError('BAD_REQUEST', message);
}
