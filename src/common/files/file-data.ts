import { EvercrewError } from '../../protocol/errors.ts';

/** A file's content. Text is saved as UTF-8. */
export type FileData = string | Uint8Array | ArrayBuffer | Blob | AsyncIterable<Uint8Array | string>;

export async function* bytesIn(data: FileData): AsyncGenerator<Uint8Array> {
  if (typeof data === 'string') yield Buffer.from(data);
  else if (ArrayBuffer.isView(data)) yield new Uint8Array(data.buffer, data.byteOffset, data.byteLength);
  else if (data instanceof ArrayBuffer) yield new Uint8Array(data);
  else if (data instanceof Blob) yield* data.stream();
  else if (Symbol.asyncIterator in Object(data)) for await (const piece of data) yield* bytesIn(piece);
  else throw new EvercrewError('BAD_REQUEST', "A file's data must be a string, a Buffer, a Blob or a stream.");
}
