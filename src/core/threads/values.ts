import { EvercrewError } from '../../protocol/errors.ts';
import { asText, type Json } from '../../protocol/json.ts';
import { cut } from '../../protocol/text.ts';
import { unpack } from '../../store/packed.ts';
import { threadByNumber } from '../../store/rows.ts';
import type { Db, Reading } from '../../store/store.ts';

const REF = /^([a-z]+)-(\d{1,15})(?:-(\d{1,9}))?(?:-(\d{1,9}))?$/;

const MAX_VALUE_BYTES = 64 * 1024;

/** A value as an event or a list carries it: whole, or as a preview with the reference to the rest. */
export function inlineOrPreview<T extends Json>(value: T, ref: string): { value: T | string; ref?: string } {
  const text = asText(value);
  return Buffer.byteLength(text) <= MAX_VALUE_BYTES ? { value } : { value: cut(text), ref };
}

/** The value behind one of the references in `protocol/refs.ts`; with `thread`, only if it is that thread's. */
export async function readValue({ db }: Reading, ref: string, thread?: number): Promise<Json> {
  const [, kind, ...numbers] = REF.exec(ref) ?? [];
  const [first = -1, step = -1, position = -1] = numbers.filter(Boolean).map(Number);
  const isAllowed = thread === undefined || thread === (await threadOf(db, kind, first));
  const value = isAllowed ? await lookUp(db, kind, first, step, position) : undefined;
  if (value === undefined) throw new EvercrewError('NOT_FOUND', `There is no value ${JSON.stringify(cut(ref, 200))}.`);
  return value;
}

/** A job's result belongs to the job's chat. Any other reference begins with the number of an inbox row. */
async function threadOf(db: Db, kind: string | undefined, n: number) {
  if (kind === 'job') return (await threadByNumber(db, n))?.chat;
  return (await db.selectFrom('inbox').select('thread').where('seq', '=', n).executeTakeFirst())?.thread;
}

async function lookUp(db: Db, kind: string | undefined, n: number, step: number, position: number) {
  const thread = db.selectFrom('turns').select('thread').where('id', '=', n);
  switch (kind) {
    case 'input':
      return unpack((await db.selectFrom('inbox').select('text').where('seq', '=', n).executeTakeFirst())?.text);
    case 'job':
      return unpack((await db.selectFrom('jobs').select('state').where('thread', '=', n).executeTakeFirst())?.state)
        ?.result;
    case 'reply': {
      const steps = db.selectFrom('steps').select('text').where('thread', '=', thread);
      return unpack((await steps.where((eb) => eb.and({ turn: n, step })).executeTakeFirst())?.text);
    }
    case 'arguments':
    case 'result': {
      const calls = db.selectFrom('calls').select(['arguments', 'result']).where('thread', '=', thread);
      return unpack((await calls.where((eb) => eb.and({ turn: n, step, position })).executeTakeFirst())?.[kind]);
    }
    default:
      return undefined;
  }
}
