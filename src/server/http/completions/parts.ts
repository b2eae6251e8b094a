/** The parts of a message's content. Files must come as data URLs: evercrew never fetches a URL that a caller names. */

import type { NewFile } from '../../../core/files/upload.ts';
import { EvercrewError } from '../../../protocol/errors.ts';
import { ID_PATTERN, MAX_FILES_PER_MESSAGE } from '../../../protocol/limits.ts';
import { cut } from '../../../protocol/text.ts';
import { decodeDataUrl, fileNameOf } from '../inline-file.ts';
import type { Message, Part } from './schemas.ts';

const ATTACHMENTS = new Map(Object.entries({ image_url: 'A picture', input_audio: 'A recording', file: 'A file' }));

export interface Content {
  text: string;
  /** Files to store, and the ids of some that have been uploaded. */
  files: (NewFile | string)[];
}

/** Front ends send the whole history each time, so a part that was refused once must not fail every later request. */
export function contentOf({ role, content }: Message, index: number, { isNew = false } = {}): Content {
  if (!Array.isArray(content)) return { text: content ?? '', files: [] };
  const files: Content['files'] = [];
  const texts = content.flatMap((part, position) => {
    const field = `messages.${index}.content.${position}`;
    const { type, text, refusal } = part;
    if (type === 'text' || type === 'refusal') {
      const partText = text ?? refusal;
      if (typeof partText !== 'string') throw invalid(`${field}.${type}`, 'is missing');
      return [partText];
    }
    const file = role === 'user' && files.length < MAX_FILES_PER_MESSAGE ? fileIn(part, isNew) : undefined;
    if (file) files.push(file);
    else if (isNew) throw invalid(field, problemWith(part, files.length));
    return file ? [] : [`[${ATTACHMENTS.get(type) ?? 'An attachment'} was here, which cannot be shown.]`];
  });
  return { text: texts.join('\n'), files };
}

/** An id counts only in the new message, since the file of an earlier one may have been deleted with its chat. */
function fileIn({ type, image_url, file }: Part, isNew: boolean): NewFile | string | undefined {
  if (type === 'image_url') return decodeDataUrl(image_url?.url, 'image');
  if (type !== 'file') return undefined;
  if (file?.file_id) return isNew && ID_PATTERN.test(file.file_id) ? file.file_id : undefined;
  const name = fileNameOf(file?.filename);
  const data = file?.file_data ?? '';
  // OpenAI's own examples send bare base64 here too.
  return decodeDataUrl(data.includes(':') || !data ? data : `data:;base64,${data}`, name);
}

function problemWith({ type }: Part, filesBefore: number): string {
  if (type !== 'image_url' && type !== 'file')
    return `has the type ${JSON.stringify(cut(type, 40))}, and an agent takes only text, images and files`;
  if (filesBefore >= MAX_FILES_PER_MESSAGE) return `is over the limit of ${MAX_FILES_PER_MESSAGE} files in a message`;
  return 'must hold a valid data URL. evercrew fetches no other URL';
}

export function invalid(field: string, problem: string): EvercrewError {
  return new EvercrewError('BAD_REQUEST', `The body is not valid: "${field}" ${problem}.`);
}
