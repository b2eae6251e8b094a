/** Files that come inside a request's JSON. evercrew never fetches a URL that a caller names. */
import type { NewFile } from '../../core/files/upload.ts';
import { MAX_FILE_NAME_CHARS } from '../../protocol/limits.ts';
import { cut } from '../../protocol/text.ts';

export function fileNameOf(given: string | null | undefined): string {
  return cut(given?.replace(/[\p{Cc}\p{Cs}]/gu, ' ') || 'file', MAX_FILE_NAME_CHARS);
}

/** The id in the address of one of this API's own files. */
export function fileIdIn(url: string): string | undefined {
  return /^(?!data:)[^?#]*\/v1\/files\/([\w.-]{1,128})$/i.exec(url)?.[1];
}

export function decodeDataUrl(url = '', name: string): NewFile | undefined {
  const [head, type = '', isBase64] = /^data:([^,]{0,200}?)(;base64)?,/i.exec(url) ?? [];
  if (head === undefined) return undefined;
  const data = url.slice(head.length);
  if (isBase64 && /[^\w+/=\s-]/.test(data)) return undefined;
  return { name, type, bytes: [isBase64 ? Buffer.from(data, 'base64') : unescapeBuffer(data)] };
}

function unescapeBuffer(text: string): Buffer {
  const bytes = Buffer.from(text).toString('latin1');
  return Buffer.from(
    bytes.replace(/%([\da-f]{2})/gi, (_, hex) => String.fromCharCode(Number.parseInt(hex, 16))),
    'latin1',
  );
}
