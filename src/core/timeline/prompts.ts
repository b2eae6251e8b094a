/** The requests that models were sent. Each is mostly its thread's last one again, so only what is new is stored. */
import { createHash } from 'node:crypto';
import { sql } from 'kysely';
import type { Entry, ModelRequest } from '../../agent/models/types.ts';
import type { Json } from '../../protocol/json.ts';
import type { ModelCall } from '../../protocol/views.ts';
import { type Packed, unpack } from '../../store/packed.ts';
import { preparedFirst } from '../../store/prepared.ts';
import type { Db } from '../../store/store.ts';
import type { Row } from '../../store/tables.ts';

export type SentPrompt = Pick<ModelRequest, 'system' | 'transcript' | 'tools'>;

/** A digest for each message of a long chat would slow every call, so only this many are tried first. */
const USUALLY_NEW = 8;

type Piece = Row<'prompt_pieces'>;
type Place = Pick<Row<'model_calls'>, 'setup' | 'last_message'>;

const findPiece = preparedFirst((db, thread: number, hash: string) =>
  db
    .selectFrom('prompt_pieces')
    .select('hash')
    .where((eb) => eb.and({ thread, hash })),
);
const addPiece = preparedFirst((db, piece: Piece) => db.insertInto('prompt_pieces').values(piece).returning('hash'));

/** `clean` takes the secrets out of JSON text. */
export async function storePrompt(
  db: Db,
  thread: number,
  { system, tools, transcript }: SentPrompt,
  clean: (json: string) => Json,
): Promise<Place> {
  const add = (hash: string, previous: string | null, json: string) =>
    addPiece(db, { thread, hash, previous, content: JSON.stringify(clean(json)) as Packed<Json> });

  const setupJson = JSON.stringify({ system, tools });
  const [, setup = ''] = hashesFrom(0, [setupJson]);
  if (!(await findPiece(db, thread, setup))) await add(setup, null, setupJson);

  const messages = transcript.map((entry) => JSON.stringify(messageOf(entry)));
  let start = Math.max(0, messages.length - USUALLY_NEW);
  let hashes = hashesFrom(start, messages);
  if (start > 0 && !(await findPiece(db, thread, hashes[0] as string))) [start, hashes] = [0, hashesFrom(0, messages)];
  for (let count = messages.length; count > start; count--) {
    const hash = hashes[count - start] as string;
    if (await findPiece(db, thread, hash)) break;
    await add(hash, count > 1 ? (hashes[count - start - 1] as string) : null, messages[count - 1] as string);
  }
  return { setup, last_message: messages.length > 0 ? (hashes.at(-1) as string) : null };
}

/** The hash of the first `start` texts, then of one more, and so on up to all of them. */
function hashesFrom(start: number, texts: string[]): string[] {
  const hash = createHash('sha256').update(texts.slice(0, start).join(''));
  const digest = () => hash.copy().digest('base64url').slice(0, 22);
  return [digest(), ...texts.slice(start).map((text) => hash.update(text) && digest())];
}

export async function readPrompt(
  db: Db,
  thread: number,
  { setup, last_message }: Place,
): Promise<Pick<ModelCall, 'system' | 'tools' | 'messages'>> {
  const endingIn = async <T>(hash: string | null) => {
    const { rows } = await sql<{ content: Packed<T> }>`
      with recursive chain (previous, content, place) as (
        select previous, content, 0 from prompt_pieces where thread = ${thread} and hash = ${hash}
        union all
        select piece.previous, piece.content, place - 1
        from chain join prompt_pieces as piece on piece.thread = ${thread} and piece.hash = chain.previous
      )
      select content from chain order by place`.execute(db);
    return rows.map(({ content }) => unpack(content));
  };
  const [{ system = '', tools = [] } = {}] = await endingIn<Pick<ModelCall, 'system' | 'tools'>>(setup);
  return { system, tools, messages: await endingIn(last_message) };
}

/** It leaves out the bytes of files, and the fields that only a provider can read. */
function messageOf(entry: Entry): ModelCall['messages'][number] {
  const { role, text } = entry;
  if (entry.role === 'assistant')
    return {
      role,
      text,
      calls: entry.calls.map(({ name, arguments: args, result }) => ({ name, arguments: args, result })),
    };
  const files = entry.role === 'user' ? entry.files : undefined;
  return { role, text, files: files?.map(({ id, name, type, size }) => ({ id, name, type, size })) };
}
