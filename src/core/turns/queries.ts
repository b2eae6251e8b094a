/** A chat's past as a screen shows it: turn by turn, with the skill calls. */

import { turnIdOf, turnOf } from '../../protocol/events.ts';
import { present } from '../../protocol/json.ts';
import { refs } from '../../protocol/refs.ts';
import type { PageRequest } from '../../protocol/resources.ts';
import { cut } from '../../protocol/text.ts';
import type { CallView, TurnPage, TurnView } from '../../protocol/views.ts';
import { unpack } from '../../store/packed.ts';
import { keysOf } from '../../store/page-keys.ts';
import { readPage } from '../../store/paging.ts';
import { IS_PENDING } from '../../store/rows.ts';
import type { Db, Reading } from '../../store/store.ts';
import { USAGE_COLUMNS, usageOf } from '../../store/usage.ts';
import { columnPrefix, PROSE_CHARS, previewOf, VALUE_CHARS } from '../threads/previews.ts';

const MAX_WAITING = 20;

/** A turn's key is the id of its `start` event, since turns do not begin in the order of their numbers. */
export async function listTurns({ db }: Reading, chat: number, request: PageRequest): Promise<TurnPage> {
  const begun = db.selectFrom('turns').where('thread', '=', chat).where('start_event', '>', 0);
  const { items: turns, next } = await readPage(request, keysOf(begun, 'start_event'), (key) => describeTurn(db, key));
  const waiting = await db
    .selectFrom('inbox')
    .select(['seq', columnPrefix('text', PROSE_CHARS).as('text')])
    .where((eb) => eb.and({ thread: chat, kind: 'message' }))
    .where(IS_PENDING)
    .orderBy('seq')
    .limit(MAX_WAITING)
    .execute();
  return {
    turns,
    next,
    waiting: waiting.map(({ seq, text }) => ({ turnId: turnIdOf(seq), message: previewOf(text, refs.input(seq)) })),
  };
}

async function describeTurn(db: Db, startEvent: number): Promise<TurnView> {
  const start = await db
    .selectFrom('events')
    .select(['created_at', 'data'])
    .where('id', '=', startEvent)
    .executeTakeFirstOrThrow();
  const { turnId } = unpack(start.data) as { turnId: string };
  const id = turnOf(turnId);
  const turn = await db
    .selectFrom('turns')
    .innerJoin('inbox', 'seq', 'id')
    .select(['turns.thread', 'status', 'message_id', 'ended_at', 'error', ...USAGE_COLUMNS])
    .select(columnPrefix('inbox.text', PROSE_CHARS).as('prompt'))
    .where('id', '=', id)
    .executeTakeFirstOrThrow();
  const running =
    turn.status === 'running'
      ? await db.selectFrom('turns').select('text').where('id', '=', id).executeTakeFirst()
      : undefined;
  return {
    turnId,
    cursor: String(startEvent),
    status: turn.status,
    startedAt: start.created_at,
    steps: await stepsOf(db, turn.thread, id),
    usage: usageOf(turn),
    ...present({
      endedAt: turn.ended_at,
      message: turn.message_id === null ? undefined : previewOf(turn.prompt, refs.input(id)),
      textLength: running && unpack(running.text).length,
      error: turn.error && cut(unpack(turn.error), VALUE_CHARS),
    }),
  };
}

async function stepsOf(db: Db, thread: number, turn: number): Promise<TurnView['steps']> {
  const steps = await db
    .selectFrom('steps')
    .select(['step', 'model', columnPrefix('text', PROSE_CHARS).as('text')])
    .where((eb) => eb.and({ thread, turn }))
    .orderBy('step')
    .execute();
  const calls = await db
    .selectFrom('calls')
    .select(['step', 'position', 'call_id', 'name', 'ok'])
    .select([columnPrefix('arguments', VALUE_CHARS).as('arguments'), columnPrefix('result', VALUE_CHARS).as('result')])
    .where((eb) => eb.and({ thread, turn }))
    .orderBy('step')
    .orderBy('position')
    .execute();
  const describeCall = ({ step, position, ok, ...call }: (typeof calls)[number]): CallView => ({
    callId: call.call_id,
    name: cut(unpack(call.name), 200),
    arguments: previewOf(call.arguments, refs.arguments(turn, step, position)),
    ...(ok !== null && { ok: ok === 1, result: previewOf(call.result, refs.result(turn, step, position)) }),
  });
  return steps.map(({ step, model, text }) => ({
    ...present({ model: unpack(model) }),
    text: previewOf(text, refs.reply(turn, step)),
    calls: calls.filter((call) => call.step === step).map(describeCall),
  }));
}
