/** The skill for a value of which the model has been shown only the beginning. */
import { z } from 'zod';
import { asText } from '../../protocol/json.ts';
import { READ_SKILL } from '../../protocol/prompts.ts';
import { head } from '../../protocol/text.ts';
import { type BuiltIn, builtIn } from '../agents/built-in-skill.ts';
import { readValue } from '../threads/values.ts';

const AROUND_CHARS = 200;
/** Room for the lines that say where a piece lies, so that the piece is not itself cut. */
const NOTE_CHARS = 200;

const Request = z.object({
  ref: z.string().describe('The ref given where the value was cut.'),
  offset: z.coerce.number().int().min(0).nullish().describe('The character to start from. Default: 0.'),
  search: z
    .string()
    .max(1000)
    .nullish()
    .describe('Plain text to find, in any case. Gives each match with its surroundings.'),
});

const DESCRIPTION = 'Reads on, or searches, in a value that was too long to be shown whole.';

export function readValueSkill(valueChars: number): BuiltIn {
  const room = Math.max(NOTE_CHARS, valueChars - NOTE_CHARS);
  return builtIn(READ_SKILL, DESCRIPTION, Request, async (tx, thread, { ref, offset, search }) => {
    const text = asText(await readValue(tx, ref, { thread: thread.n }));
    return (search ? find(text, search, offset ?? 0, room) : read(text, offset ?? 0, room)).toWellFormed();
  });
}

function read(text: string, offset: number, room: number): string {
  if (offset >= text.length) return `[The value has only ${text.length} characters.]`;
  const piece = head(text.slice(offset, offset + room + 1), room);
  const end = offset + piece.length;
  const next = end < text.length ? `Read on with offset ${end}.` : 'That is the end.';
  return `${piece}\n[Characters ${offset} to ${end} of ${text.length}. ${next}]`;
}

function find(text: string, search: string, offset: number, room: number): string {
  const pattern = new RegExp(search.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&'), 'gi');
  pattern.lastIndex = offset;
  let found = '';
  for (let match = pattern.exec(text); match; match = pattern.exec(text)) {
    const start = Math.max(0, match.index - AROUND_CHARS);
    const end = pattern.lastIndex + AROUND_CHARS;
    const excerpt = `[From offset ${start}:]\n${text.slice(start, end)}\n`;
    if (found && found.length + excerpt.length > room) {
      return `${found}[There are more matches. Search on with offset ${match.index}.]`;
    }
    found += excerpt;
    pattern.lastIndex = Math.max(match.index + 1, end - search.length + 1);
  }
  return found ? `${found}[There are no more matches.]` : `[No match in the ${text.length} characters.]`;
}
