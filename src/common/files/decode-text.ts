export type TextEncoding = 'utf-8' | 'utf-16le' | 'utf-16be' | 'utf-32le' | 'utf-32be';

// UTF-32LE comes before UTF-16LE, whose mark it starts with.
const BYTE_ORDER_MARKS: [TextEncoding, number[]][] = [
  ['utf-8', [0xef, 0xbb, 0xbf]],
  ['utf-32le', [0xff, 0xfe, 0, 0]],
  ['utf-32be', [0, 0, 0xfe, 0xff]],
  ['utf-16le', [0xff, 0xfe]],
  ['utf-16be', [0xfe, 0xff]],
];
const SAMPLE_BYTES = 4096;

/** What stands in decoded text for bytes that are not valid in the file's encoding. */
export const UNREADABLE = '\ufffd';

/**
 * Decodes a text file as editors save it: UTF-8, UTF-16 with or without a byte-order mark, or marked UTF-32.
 * A legacy code page is never guessed: its letters become `UNREADABLE`, and the caller decides whether they matter.
 */
export function decodeText(bytes: Uint8Array): { text: string; encoding: TextEncoding } {
  const marked = BYTE_ORDER_MARKS.find(([, mark]) => mark.every((byte, index) => bytes[index] === byte));
  const encoding = marked?.[0] ?? detectUnmarked(bytes.subarray(0, SAMPLE_BYTES));
  const text = encoding.startsWith('utf-32')
    ? decodeUtf32(bytes.subarray(4), encoding === 'utf-32le')
    : new TextDecoder(encoding).decode(bytes);
  return { text, encoding };
}

/** UTF-8 text has no zero bytes. In UTF-16 every space, digit and line end has one, always on the same side. */
function detectUnmarked(sample: Uint8Array): TextEncoding {
  const zerosAt = (side: number) => sample.filter((byte, index) => byte === 0 && index % 2 === side).length;
  const [even, odd] = [zerosAt(0), zerosAt(1)];
  if (Math.abs(even - odd) <= Math.max(sample.length / 20, (even + odd) / 2)) return 'utf-8';
  return odd > even ? 'utf-16le' : 'utf-16be';
}

export function decodeUtf32(bytes: Uint8Array, littleEndian: boolean): string {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength);
  let text = '';
  for (let offset = 0; offset < bytes.length; offset += 4) {
    const point = offset + 4 <= bytes.length ? view.getUint32(offset, littleEndian) : Number.POSITIVE_INFINITY;
    text += point <= 0x10ffff ? String.fromCodePoint(point) : UNREADABLE;
  }
  return text;
}
