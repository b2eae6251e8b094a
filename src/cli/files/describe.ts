import type { FileInfo } from '../../protocol/resources.ts';
import { flagsFor, type Target } from '../client/connect.ts';
import { COMMAND } from '../own-package.ts';
import { dim } from '../style.ts';
import type { Note } from '../terminal/output.ts';
import { count, oneLine } from '../text.ts';

function describeFile({ name, type, size }: FileInfo): string {
  return `${oneLine(name, name.length)} (${type}, ${count(size, 'byte')})`;
}

export function listFiles(files: FileInfo[] = []): string {
  return files.map((file) => `${file.id} ${describeFile(file)}`).join('\n');
}

/** A model may have chosen a file's name, so the command does not suggest it as the path. */
export function savedFileNotes(files: FileInfo[] | undefined, target: Target): Note[] {
  return (files ?? []).map((file) => ({
    mark: '·',
    paint: dim,
    text: `Saved ${describeFile(file)}.\nTo get it: ${COMMAND} files get ${file.id} --to PATH${flagsFor(target)}`,
  }));
}
