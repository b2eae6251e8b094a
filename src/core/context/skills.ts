/** The skill for a value of which the model has been shown only the beginning. */

import { z } from 'zod';
import { asText } from '../../protocol/json.ts';
import { READ_SKILL } from '../../protocol/prompts.ts';
import { head } from '../../protocol/text.ts';
import type { Store } from '../../store/store.ts';
import type { Thread } from '../../store/tables.ts';
import { type BuiltIn, builtIn } from '../agents/built-in-skill.ts';
import { textOf } from '../files/content.ts';
import { getOwnFile } from '../files/files.ts';
import { readValue } from '../threads/values.ts';

const AROUND_CHARS = 200;
/** Room for the lines that say where a piece lies, so that the piece is not itself cut. */
const NOTE_CHARS = 200;

const Request = z.object({
  ref: z.string().describe("The ref given where the value was cut, or a text file's id."),
  offset: z.coerce.number().int().min(0).nullish().describe('The character to start from. Default: 0.'),
  search: z
    .string()
    .max(1000)
    .nullish()
    .describe('Plain text to find, in any case. Gives each match with its surroundings.'),
});

const DESCRIPTION = 'Reads on, or searches, in a value that was too long to be shown whole.';

/** A text of any length, which is never held whole. */
interface LongText {
  length: number;
  pieces: AsyncIterable<string> | Iterable<string>;
}

export function readValueSkill(valueChars: number): BuiltIn {
  const room = Math.max(NOTE_CHARS, valueChars - NOTE_CHARS);
  return {
    ...builtIn(READ_SKILL, DESCRIPTION, Request, async (_tx, _thread, prepared) => prepared),
    async prepare(store, thread, { ref, offset, search }: z.output<typeof Request>) {
      const text = await open(store, thread, ref);
      return (await (search ? find(text, search, offset ?? 0, room) : read(text, offset ?? 0, room))).toWellFormed();
    },
  };
}

async function open(store: Store, thread: Thread, ref: string): Promise<LongText> {
  if (ref.startsWith('file-')) {
    const file = await store.read(({ db }) => getOwnFile(db, thread, ref));
    return { length: file.chars ?? Number.POSITIVE_INFINITY, pieces: textOf(store, file) };
  }
  const text = asText(await store.read((reading) => readValue(reading, ref, { thread: thread.n })));
  return { length: text.length, pieces: [text] };
}

async function read({ length, pieces }: LongText, offset: number, room: number): Promise<string> {
  if (offset >= length) return `[The value has only ${length} characters.]`;
  let [text, passed] = ['', 0];
  for await (const piece of pieces) {
    text += piece.slice(Math.max(0, offset - passed), offset - passed + room + 1);
    passed += piece.length;
    if (text.length > room) break;
  }
  const shown = head(text, room);
  const end = offset + shown.length;
  const next = end < length ? `Read on with offset ${end}.` : 'That is the end.';
  return `${shown}\n[Characters ${offset} to ${end} of ${length}. ${next}]`;
}

async function find({ length, pieces }: LongText, search: string, offset: number, room: number): Promise<string> {
  const pattern = new RegExp(search.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&'), 'gi');
  const reach = search.length + AROUND_CHARS;
  // `text` is the part that begins at `base`, and `from` is where the next match may begin.
  let [text, base, from, found] = ['', 0, offset, ''];
  for await (const piece of pieces) {
    text += piece;
    // A match that is nearer to the end than this waits for the next piece, which has the rest of its surroundings.
    const settled = base + text.length >= length ? length : base + text.length - reach;
    for (;;) {
      pattern.lastIndex = from - base;
      const match = pattern.exec(text);
      if (!match || base + match.index >= settled) break;
      const start = Math.max(0, match.index - AROUND_CHARS);
      const excerpt = `[From offset ${base + start}:]\n${text.slice(start, match.index + reach)}\n`;
      if (found && found.length + excerpt.length > room)
        return `${found}[There are more matches. Search on with offset ${base + match.index}.]`;
      found += excerpt;
      from = base + match.index + AROUND_CHARS + 1;
    }
    from = Math.max(from, settled);
    const dropped = Math.max(0, Math.min(from, settled) - AROUND_CHARS - base);
    text = text.slice(dropped);
    base += dropped;
  }
  return found ? `${found}[There are no more matches.]` : `[No match in the ${length} characters.]`;
}
