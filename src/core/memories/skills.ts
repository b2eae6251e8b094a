import { z } from 'zod';
import { EvercrewError } from '../../protocol/errors.ts';
import { ID_PATTERN, MAX_MEMORIES, MAX_MEMORY_CHARS } from '../../protocol/limits.ts';
import { cut } from '../../protocol/text.ts';
import { pack } from '../../store/packed.ts';
import type { Db } from '../../store/store.ts';
import type { Thread } from '../../store/tables.ts';
import { type BuiltIn, builtIn } from '../agents/built-in-skill.ts';
import { generateId } from '../threads/ids.ts';

const id = z.string().describe("The fact's id in <user_memories>.");
const text = z.string().trim().min(1).max(MAX_MEMORY_CHARS).describe('One fact, in a sentence that stands alone.');

/** They are offered only in chats and jobs that have a user. */
export const MEMORY_SKILLS: BuiltIn[] = [
  builtIn(
    '_sre_Memory_Remember',
    'Saves a fact about the user for later conversations.',
    z.object({ text }),
    async ({ db, now }, thread, args) => {
      const known = await factsOf(db, thread).select(['id', 'text']).execute();
      const same = known.find((fact) => fact.text === pack(args.text));
      if (same) return { id: same.id };
      if (known.length >= MAX_MEMORIES)
        throw new EvercrewError('TOO_MANY', `You keep ${MAX_MEMORIES} facts, which is the limit. Forget one first.`);
      const fact = { id: generateId('mem'), created_at: now, updated_at: now, text: pack(args.text) };
      await db
        .insertInto('memories')
        .values({ ...fact, ...keyOf(thread) })
        .execute();
      return { id: fact.id };
    },
  ),
  builtIn(
    '_sre_Memory_Correct',
    'Replaces a saved fact.',
    z.object({ id, text }),
    async ({ db, now }, thread, args) => {
      const n = await ownFact(db, thread, args.id);
      await db
        .updateTable('memories')
        .set({ text: pack(args.text), updated_at: now })
        .where('n', '=', n)
        .execute();
      return { id: args.id };
    },
  ),
  builtIn('_sre_Memory_Forget', 'Deletes a saved fact.', z.object({ id }), async ({ db }, thread, args) => {
    const n = await ownFact(db, thread, args.id);
    await db.deleteFrom('memories').where('n', '=', n).execute();
    return { id: args.id, forgotten: true };
  }),
];

function keyOf({ user, agent }: Thread) {
  if (user === null) throw new EvercrewError('FORBIDDEN', 'This conversation has no user to keep facts about.');
  return { user_id: user, agent };
}

function factsOf(db: Db, thread: Thread) {
  return db.selectFrom('memories').where((eb) => eb.and(keyOf(thread)));
}

async function ownFact(db: Db, thread: Thread, id: string): Promise<number> {
  const fact = ID_PATTERN.test(id) && (await factsOf(db, thread).select('n').where('id', '=', id).executeTakeFirst());
  if (fact) return fact.n;
  throw new EvercrewError('NOT_FOUND', `There is no fact ${JSON.stringify(cut(id, 200))}. It may have been deleted.`);
}
