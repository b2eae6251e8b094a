/** Model calls as people look back on them. */
import { EvercrewError } from '../../protocol/errors.ts';
import { present } from '../../protocol/json.ts';
import { reasoningIn } from '../../protocol/parts.ts';
import { refs } from '../../protocol/refs.ts';
import { cut } from '../../protocol/text.ts';
import type { ModelCall, Span } from '../../protocol/views.ts';
import { unpack } from '../../store/packed.ts';
import { findTurn, threadByNumber } from '../../store/rows.ts';
import type { Db, Reading } from '../../store/store.ts';
import type { Row } from '../../store/tables.ts';
import { USAGE_COLUMNS, usageOf } from '../../store/usage.ts';
import { columnPrefix, PROSE_CHARS, previewOf, VALUE_CHARS } from '../threads/previews.ts';
import { readPrompt } from './prompts.ts';
import type { Scope, SpanOutline } from './scope.ts';

type Logged = Row<'model_calls'>;

export async function describeModelCall({ db }: Reading, id: string): Promise<ModelCall> {
  const call = await db.selectFrom('model_calls').selectAll().where('id', '=', id).executeTakeFirst();
  if (!call || !(await threadByNumber(db, call.thread)))
    throw new EvercrewError('NOT_FOUND', `There is no model call ${JSON.stringify(cut(id, 200))}.`);
  return {
    id,
    purpose: call.purpose,
    ...(await factsOf(db, call)),
    ...present({ error: unpack(call.error), reply: (await hasReply(db, call)) ? await replyOf(db, call) : undefined }),
    ...(await readPrompt(db, call.thread, call)),
  };
}

export async function modelSpans(db: Db, scope: Scope): Promise<SpanOutline[]> {
  const calls = await db
    .selectFrom('model_calls')
    .selectAll()
    .where((eb) => eb.and(scope))
    .execute();
  const spans: SpanOutline[] = [];
  for (const call of calls) {
    const { id, purpose, queued_at, started_at } = call;
    if (queued_at !== null) spans.push({ kind: 'wait', name: 'model', startedAt: queued_at, endedAt: started_at });
    const facts = await factsOf(db, call);
    const texts = async () => {
      const text = unpack(call.error ?? call.summary);
      if (text !== undefined) return { output: { text: cut(text, VALUE_CHARS) } };
      return (await hasReply(db, call)) ? replyPreview(db, call) : {};
    };
    const name = purpose === 'summary' ? purpose : 'model';
    spans.push({
      kind: 'model',
      name,
      modelCallId: id,
      ...facts,
      ...(facts.ending === 'failed' && { failed: true }),
      texts,
    });
  }
  const answered = calls.filter(({ purpose, usage }) => purpose === 'reply' && usage !== null);
  return [...spans, ...(await unloggedSpans(db, scope, new Set(answered.map(({ turn, step }) => `${turn}/${step}`))))];
}

/** A call whose process died has no end of its own. It lasts until its turn went on, or ended. */
async function factsOf(db: Db, call: Logged) {
  const { thread, turn, started_at: startedAt, first_token_at } = call;
  let { ended_at: endedAt, ending } = call;
  if (endedAt === null) {
    const later = db
      .selectFrom('model_calls')
      .select('started_at')
      .where((eb) => eb.and({ thread, turn }));
    const next = await later.where('started_at', '>', startedAt).orderBy('started_at').limit(1).executeTakeFirst();
    const row = await findTurn(db, turn);
    endedAt = next?.started_at ?? row?.ended_at ?? null;
    if (endedAt !== null) ending = !next && row?.status === 'stopped' ? 'stopped' : 'interrupted';
  }
  const firstTokenMs = first_token_at === null ? undefined : first_token_at - startedAt;
  return {
    model: unpack(call.model),
    startedAt,
    ...present({ endedAt, ending, firstTokenMs, usage: unpack(call.usage) }),
  };
}

/** The replies of a store that is older than the log. One that used no tokens was not a model's. */
async function unloggedSpans(db: Db, scope: Scope, logged: Set<string>): Promise<SpanOutline[]> {
  const steps = await db
    .selectFrom('steps')
    .select(['thread', 'turn', 'step', 'started_at', 'ended_at', 'model', ...USAGE_COLUMNS])
    .where((eb) => eb.and(scope))
    .where('input_tokens', '>', 0)
    .execute();
  return steps.flatMap((row): SpanOutline[] => {
    const { turn, step, started_at: startedAt, ended_at: endedAt } = row;
    if (startedAt === null || endedAt === null || logged.has(`${turn}/${step}`)) return [];
    const facts = { startedAt, endedAt, usage: usageOf(row), ...present({ model: unpack(row.model) }) };
    return [{ kind: 'model', name: 'model', ...facts, texts: () => replyPreview(db, row) }];
  });
}

type StepKey = Pick<Logged, 'thread' | 'turn' | 'step'>;

function stepOf(db: Db, { thread, turn, step }: StepKey) {
  return db.selectFrom('steps').where((eb) => eb.and({ thread, turn, step }));
}

/** If a crash came before a reply was recorded, its step holds that of a later call. */
async function hasReply(db: Db, { thread, turn, step, purpose, started_at, usage }: Logged): Promise<boolean> {
  if (usage === null || purpose === 'summary') return usage !== null;
  const same = db
    .selectFrom('model_calls')
    .select('id')
    .where((eb) => eb.and({ thread, turn, step, purpose }));
  return !(await same.where('started_at', '>', started_at).limit(1).executeTakeFirst());
}

async function replyPreview(db: Db, key: StepKey): Promise<Pick<Span, 'output'>> {
  const reply = await stepOf(db, key).select(columnPrefix('text', VALUE_CHARS).as('text')).executeTakeFirst();
  return reply ? { output: previewOf(reply.text, refs.reply(key.turn, key.step)) } : {};
}

async function replyOf(db: Db, call: Logged): Promise<ModelCall['reply']> {
  const { thread, turn, step, summary } = call;
  if (summary !== null) return { text: { text: unpack(summary) }, calls: [] };
  const reply = await stepOf(db, call)
    .select(['parts', 'reasoning', 'rejection', columnPrefix('text', PROSE_CHARS).as('text')])
    .executeTakeFirst();
  if (!reply) return undefined;
  const calls = await db
    .selectFrom('calls')
    .select(['position', 'name', columnPrefix('arguments', VALUE_CHARS).as('arguments')])
    .where((eb) => eb.and({ thread, turn, step }))
    .orderBy('position')
    .execute();
  const rejected = unpack(reply.rejection)?.text;
  return {
    text: rejected === undefined ? previewOf(reply.text, refs.reply(turn, step)) : { text: rejected },
    ...present({ reasoning: unpack(reply.reasoning) ?? (reasoningIn(unpack(reply.parts)) || undefined) }),
    calls: calls.map(({ position, name, arguments: start }) => ({
      name: unpack(name),
      arguments: previewOf(start, refs.arguments(turn, step, position)),
    })),
  };
}
