import type { Caller } from '../../protocol/caller.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import { asText, type Json } from '../../protocol/json.ts';
import { cut } from '../../protocol/text.ts';
import { unpack } from '../../store/packed.ts';
import { threadByNumber } from '../../store/rows.ts';
import type { Db, Reading } from '../../store/store.ts';
import { maySee } from '../users/access.ts';

const REF = /^([a-z]+)-(\d{1,15})(?:-(\d{1,9}))?(?:-(\d{1,9}))?$/;

const MAX_VALUE_BYTES = 64 * 1024;

/** A value as an event or a list carries it: whole, or as a preview with the reference to the rest. */
export function inlineOrPreview<T extends Json>(value: T, ref: string): { value: T | string; ref?: string } {
  const text = asText(value);
  return Buffer.byteLength(text) <= MAX_VALUE_BYTES ? { value } : { value: cut(text), ref };
}

/** The value behind one of the references in `protocol/refs.ts`, if it is within the reach of that caller or thread. */
export async function readValue({ db }: Reading, ref: string, reader: Caller | { thread: number }): Promise<Json> {
  const [, kind, ...numbers] = REF.exec(ref) ?? [];
  const [first = -1, step = -1, position = -1] = numbers.filter(Boolean).map(Number);
  const holder = await holderOf(db, kind, first);
  // A job's result is for the job's chat to read.
  const isAllowed =
    'thread' in reader
      ? reader.thread === (kind === 'job' ? holder?.chat : holder?.n) &&
        !(await isDropped(db, reader.thread, kind, first, step))
      : maySee(reader, holder?.user);
  const value = isAllowed ? await lookUp(db, kind, first, step, position) : undefined;
  if (value === undefined) throw new EvercrewError('NOT_FOUND', `There is no value ${JSON.stringify(cut(ref, 200))}.`);
  return value;
}

/** A rewind keeps its dropped jobs, and the calls that had approvals, for people alone. */
async function isDropped(db: Db, thread: number, kind: string | undefined, n: number, step: number): Promise<boolean> {
  const job = db.selectFrom('jobs').select('is_dropped').where('thread', '=', n);
  if (kind === 'job') return (await job.executeTakeFirst())?.is_dropped === 1;
  const reply = db
    .selectFrom('steps')
    .select('step')
    .where((eb) => eb.and({ thread, turn: n, step }));
  return kind !== 'input' && !(await reply.executeTakeFirst());
}

/** The reference to a job's result begins with the job's number, and any other with that of an inbox row. */
async function holderOf(db: Db, kind: string | undefined, n: number) {
  if (kind === 'job') return threadByNumber(db, n);
  const row = await db.selectFrom('inbox').select('thread').where('seq', '=', n).executeTakeFirst();
  return threadByNumber(db, row?.thread ?? null);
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
