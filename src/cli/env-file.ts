import { readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { parse } from 'dotenv';
import { decodeText, UNREADABLE } from '../common/files/decode-text.ts';
import { EvercrewError, messageOf } from '../protocol/errors.ts';

const BLANK_OR_COMMENT = /^\s*(#|$)/;
const UP_TO_VALUE = /^\s*(?:export\s+)?[\w.-]+(?:\s*=|:\s)/;
const OPENS_QUOTE = /^\s*['"`]/;
const QUOTED = /^\s*((['"`])(?:\\\2|(?!\2)[\s\S])*\2)[^\S\n]*(?:#.*)?(?=\n|$)/;
const SAVE_AS_UTF8 = 'Save the file as UTF-8.';

/**
 * Adds the settings in `folder`/.env to `env`, where they are not set already.
 * A file that could be misread changes nothing, and its error quotes none of it: any part may be a secret.
 */
export function loadEnvFile(folder: string, env: NodeJS.ProcessEnv = process.env): void {
  const path = join(folder, '.env');
  const bytes = readIfFile(path);
  if (!bytes) return;
  for (const [name, value] of Object.entries(parseSettings(path, bytes))) {
    if (!Object.hasOwn(env, name)) env[name] = value;
  }
}

function readIfFile(path: string): Buffer | undefined {
  try {
    // A Python virtual environment is often a folder of this name.
    return statSync(path, { throwIfNoEntry: false })?.isFile() ? readFileSync(path) : undefined;
  } catch (error) {
    throw new EvercrewError('SETUP', `Cannot read ${path} (${messageOf(error)}). Make it readable, or remove it.`);
  }
}

/** dotenv skips or cuts short what it does not understand, so it gets one checked setting at a time. */
function parseSettings(path: string, bytes: Buffer): Record<string, string> {
  const { text, encoding } = decodeText(bytes);
  // `copy con` and DOS editors end a file with Ctrl-Z.
  const lines = (text.endsWith('\x1a') ? text.slice(0, -1) : text).split(/\r*\n|\r/);
  const settings: Record<string, string> = {};

  for (let index = 0; index < lines.length; index++) {
    const line = lines[index] ?? '';
    const refuse = (problem: string) => new EvercrewError('SETUP', `${path}, line ${index + 1}: ${problem}`);
    if (line.includes('\0')) throw refuse(`the file mixes encodings, as after >> in PowerShell. ${SAVE_AS_UTF8}`);
    if (BLANK_OR_COMMENT.test(line)) continue;

    const head = UP_TO_VALUE.exec(line)?.[0];
    if (head === undefined) throw refuse(explainMalformed(line, encoding !== 'utf-8'));

    const rest = line.slice(head.length);
    const value = OPENS_QUOTE.test(rest)
      ? QUOTED.exec([rest, ...lines.slice(index + 1)].join('\n'))?.[1]
      : rest.replace(/\s#.*/, '').trim();
    if (value === undefined) throw refuse('the value opens a quote but does not end with it. Close the quote.');

    const ambiguity = explainAmbiguity(value);
    if (ambiguity) throw refuse(ambiguity);
    Object.assign(settings, parse(head + value));
    index += value.split('\n').length - 1;
  }
  return settings;
}

function explainMalformed(line: string, isWide: boolean): string {
  if (/^\s*(setx?\s|\$env:)/i.test(line)) return 'this is a shell command. Write just NAME=value.';
  if (isWide && /[^ -~\s]/.test(line)) return `expected NAME=value; the file may mix encodings. ${SAVE_AS_UTF8}`;
  return 'expected NAME=value, with only letters, digits and _ in the name. Start a comment with #.';
}

/** Why a value, as written, may not be the one that was meant. */
function explainAmbiguity(value: string): string | undefined {
  if (value.includes(UNREADABLE) || value.includes('\0')) {
    return `the value is not valid Unicode, and its code page cannot be told. ${SAVE_AS_UTF8}`;
  }
  if (/^[“”„‘’]/.test(value)) return 'the value is in curly quotes. Use straight ones, or none.';
  if (!OPENS_QUOTE.test(value) && value.includes('#')) {
    return 'the # may be part of the value or start a comment. Quote the value, or put a space before the #.';
  }
  if (/^"(?:[a-z]:|\.{0,2}|~|%\w+%)\\/i.test(value) && /\\[nr]/.test(value)) {
    return 'in double quotes, \\n and \\r in a Windows path would become line breaks. Use single quotes.';
  }
  return undefined;
}
