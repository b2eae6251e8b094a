/** Decodes a text file as editors save it: UTF-8, UTF-16 with or without a byte-order mark, or UTF-32 with one. */
export function decodeText(bytes: Buffer): string {
  const mark = bytes.toString('hex', 0, 4);
  if (mark === 'fffe0000' || mark === '0000feff') return decodeUtf32(bytes, mark === 'fffe0000');
  return new TextDecoder(detectEncoding(mark, bytes.subarray(0, 4096))).decode(bytes);
}

function detectEncoding(mark: string, sample: Buffer): string {
  if (mark.startsWith('efbbbf')) return 'utf-8';
  if (mark.startsWith('fffe')) return 'utf-16le';
  if (mark.startsWith('feff')) return 'utf-16be';
  // UTF-8 text has no zero bytes. In UTF-16 every space, digit and line end has one, always on the same side.
  const zerosAt = (side: number) => sample.filter((byte, index) => byte === 0 && index % 2 === side).length;
  const [even, odd] = [zerosAt(0), zerosAt(1)];
  if (Math.abs(even - odd) <= Math.max(sample.length / 20, (even + odd) / 2)) return 'utf-8';
  return odd > even ? 'utf-16le' : 'utf-16be';
}

function decodeUtf32(bytes: Buffer, isLittleEndian: boolean): string {
  let text = '';
  for (let offset = 4; offset + 4 <= bytes.length; offset += 4) {
    const point = isLittleEndian ? bytes.readUInt32LE(offset) : bytes.readUInt32BE(offset);
    text += point <= 0x10ffff ? String.fromCodePoint(point) : '\ufffd';
  }
  return text;
}
