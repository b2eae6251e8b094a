/** Decodes a text file that comes in chunks. Each chunk but the last must have a multiple of four bytes. */
import { decodeText, decodeUtf32, type TextEncoding } from './decode-text.ts';

const SAMPLE_BYTES = 4096;

/** Any name that `TextDecoder` knows, or `guessed`: not UTF-8 and not labelled, and so read as Windows-1252. */
export type StreamEncoding = TextEncoding | 'guessed' | (string & {});

/** Returns a function that takes each chunk in turn, and then nothing. `isStrict` makes invalid bytes an error. */
export function chunkDecoder(encoding: StreamEncoding, isStrict = false): (chunk?: Uint8Array) => string {
  if (encoding.startsWith('utf-32')) {
    let markBytes = 4;
    return (chunk = new Uint8Array()) => {
      const text = decodeUtf32(chunk.subarray(markBytes), encoding === 'utf-32le');
      markBytes = 0;
      return text;
    };
  }
  const decoder = new TextDecoder(encoding === 'guessed' ? 'windows-1252' : encoding, { fatal: isStrict });
  return (chunk) => decoder.decode(chunk, { stream: chunk !== undefined });
}

/** Learns, in one pass over a file, whether it is text, in which encoding, and how long that text is. */
export class TextProbe {
  /** Nothing once the file has turned out not to be text. */
  encoding: StreamEncoding | undefined;
  chars = 0;
  #bytes = 0;
  #decode: (chunk?: Uint8Array) => string;

  /** `charset` is what the sender says, which counts unless the file has a byte-order mark or is UTF-16. */
  constructor(first: Uint8Array, charset?: string) {
    const { text, encoding } = decodeText(first.subarray(0, SAMPLE_BYTES));
    const isMarked = encoding !== 'utf-8' || first[0] === 0xef;
    this.encoding = looksBinary(text) ? undefined : (!isMarked && knownEncoding(charset)) || encoding;
    this.#decode = chunkDecoder(this.encoding ?? 'utf-8', this.encoding === 'utf-8' && !isMarked);
  }

  /** Takes each chunk, the first included, and then nothing. */
  add(chunk?: Uint8Array): void {
    this.#bytes += chunk?.length ?? 0;
    if (this.encoding === undefined) return;
    try {
      if (this.encoding !== 'guessed') this.chars += this.#decode(chunk).length;
    } catch {
      this.encoding = 'guessed';
    }
    if (this.encoding === 'guessed') this.chars = this.#bytes;
  }
}

/** Logs hold escape codes, and DOS files end in Ctrl-Z, but no text has many other control characters. */
function looksBinary(text: string): boolean {
  const controls = [...text].filter((char) => char < ' ' && !'\t\n\v\f\r\x1a\x1b'.includes(char)).length;
  const isStray = controls === 1 && text.length >= 10;
  return !isStray && controls > text.length / 100;
}

function knownEncoding(label: string | undefined): string | undefined {
  try {
    return label && new TextDecoder(label).encoding;
  } catch {
    return undefined;
  }
}
