/** What kind of file something is, from its first bytes, its sender's word and its name. */
const SIGNATURES: [RegExp, string][] = [
  [/^\x89PNG\r\n/, 'image/png'],
  [/^\xff\xd8\xff/, 'image/jpeg'],
  [/^GIF8[79]a/, 'image/gif'],
  [/^RIFF.{4}WEBP/s, 'image/webp'],
  [/^%PDF-/, 'application/pdf'],
];

const BY_EXTENSION = new Map(
  Object.entries({
    csv: 'text/csv',
    tsv: 'text/tab-separated-values',
    txt: 'text/plain',
    md: 'text/markdown',
    html: 'text/html',
    json: 'application/json',
    xml: 'application/xml',
    yaml: 'application/yaml',
    yml: 'application/yaml',
    svg: 'image/svg+xml',
    png: 'image/png',
    jpg: 'image/jpeg',
    jpeg: 'image/jpeg',
    gif: 'image/gif',
    webp: 'image/webp',
    pdf: 'application/pdf',
    zip: 'application/zip',
    docx: 'application/vnd.openxmlformats-officedocument.wordprocessingml.document',
    xlsx: 'application/vnd.openxmlformats-officedocument.spreadsheetml.sheet',
  }),
);

const UNKNOWN = 'application/octet-stream';
/** What clients send when they know no better: curl sends the second, and browsers on Windows the third for a CSV. */
const VAGUE = [UNKNOWN, 'application/x-www-form-urlencoded', 'application/vnd.ms-excel'];

export function mediaTypeOf(first: Uint8Array, name: string, declared = '', isText = false): string {
  const start = Buffer.from(first.subarray(0, 16)).toString('latin1');
  // Providers refuse an image whose label is that of another format.
  const [, found] = SIGNATURES.find(([signature]) => signature.test(start)) ?? [];
  const given = /^\s*([\w.+-]{1,100}\/[\w.+-]{1,100})\s*(;|$)/.exec(declared)?.[1]?.toLowerCase();
  const named = BY_EXTENSION.get(/\.(\w+)$/.exec(name)?.[1]?.toLowerCase() ?? '');
  if (found || (given && !VAGUE.includes(given))) return found ?? String(given);
  return named ?? (isText ? 'text/plain' : given === 'application/vnd.ms-excel' ? given : UNKNOWN);
}

/** Whether models take this type in a form of their own: the common images, and PDF. */
export function isVisual(type: string): boolean {
  return SIGNATURES.some(([, known]) => known === type);
}
