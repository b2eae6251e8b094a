import { resolve } from 'node:path';
import type { Agent } from 'evercrew';
import { z } from 'zod';
import { readTextFile, walkTextFiles } from './folder.ts';

// A result goes into the model's context, so each has a bound and says when it was reached.
const MAX_FILES = 200;
const MAX_MATCHES = 60;
const MAX_MATCHES_PER_FILE = 5;
const MAX_MATCH_CHARS = 200;
const MAX_LINE_CHARS = 2000;
const MAX_PAGE_CHARS = 16_000;

/** Lets an agent list, search and read the text files under `root`: nothing outside it, and nothing hidden. */
export function addFileSkills(agent: Pick<Agent, 'addSkill'>, root: string): void {
  const place = z.string().optional().describe('A folder or file, relative to the working folder. Default: all of it.');

  agent.addSkill({
    name: 'list_files',
    description: 'Lists the text files in the working folder and its subfolders, shallowest first.',
    inputs: z.object({ path: place }),
    process: ({ path = '.' }, { signal }) => listFiles(root, path, signal),
  });

  agent.addSkill({
    name: 'search_files',
    description: 'Finds the lines that hold a word or phrase, in any letter case. Gives their files and line numbers.',
    inputs: z.object({
      query: z.string().min(1).max(200).describe('Plain text, not a regular expression.'),
      path: place,
    }),
    process: ({ query, path = '.' }, { signal }) => searchFiles(root, path, query, signal),
  });

  agent.addSkill({
    name: 'read_file',
    description: 'Reads a text file. A long one comes in pages: pass nextLine as fromLine to go on.',
    inputs: z.object({
      path: z.string().describe('The file, relative to the working folder.'),
      fromLine: z.number().int().min(1).optional().describe('The first line to read. Default: 1.'),
    }),
    process: ({ path, fromLine = 1 }, { signal }) => readPage(root, path, fromLine, signal),
  });
}

async function listFiles(root: string, path: string, signal: AbortSignal) {
  const files: { path: string; lines: number }[] = [];
  const sawAll = await walkTextFiles(root, path, signal, (file) => {
    return files.push({ path: file.path, lines: file.lines.length }) <= MAX_FILES;
  });
  return { files: files.slice(0, MAX_FILES), note: sawAll ? undefined : 'There are more. List a subfolder.' };
}

async function searchFiles(root: string, path: string, query: string, signal: AbortSignal) {
  const fold = (text: string) => text.normalize().toLowerCase();
  const wanted = fold(query);
  const matches: { path: string; line: number; text: string }[] = [];
  let leftOut = false;

  const sawAll = await walkTextFiles(root, path, signal, (file) => {
    // A few from each file, so that one log cannot crowd out the rest.
    let room = resolve(root, file.path) === resolve(root, path) ? MAX_MATCHES : MAX_MATCHES_PER_FILE;
    for (const [index, line] of file.lines.entries()) {
      const at = fold(line).indexOf(wanted);
      if (at === -1) continue;
      if (matches.length === MAX_MATCHES) return false;
      if (room-- === 0) {
        leftOut = true;
        break;
      }
      const from = line.length > MAX_MATCH_CHARS ? Math.max(0, at - MAX_MATCH_CHARS / 4) : 0;
      matches.push({ path: file.path, line: index + 1, text: excerpt(line, from, MAX_MATCH_CHARS).trim() });
    }
    return true;
  });
  return { matches, note: sawAll && !leftOut ? undefined : 'There may be more. Search one folder or file.' };
}

async function readPage(root: string, path: string, fromLine: number, signal: AbortSignal) {
  const file = await readTextFile(root, path, signal);
  const totalLines = file.lines.length;
  if (fromLine > Math.max(totalLines, 1)) throw new Error(`${file.path} ends at line ${totalLines}.`);

  let text = '';
  let line = fromLine;
  for (const whole of file.lines.slice(fromLine - 1)) {
    const next = `${excerpt(whole, 0, MAX_LINE_CHARS)}\n`;
    if (text.length + next.length > MAX_PAGE_CHARS) break;
    text += next;
    line++;
  }
  return { path: file.path, fromLine, totalLines, nextLine: line <= totalLines ? line : undefined, text };
}

function excerpt(line: string, from: number, length: number): string {
  const piece = line.slice(from, from + length).toWellFormed();
  return `${from > 0 ? '…' : ''}${piece}${from + length < line.length ? '…' : ''}`;
}
