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
import { filesOfTurn } from '../files/files.ts';
import { columnPrefix, excerptOf, PROSE_CHARS, previewOf, VALUE_CHARS } from '../threads/previews.ts';
import { endingOf } from './call-endings.ts';
import { happeningsIn } from './happenings.ts';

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
    .select([columnPrefix('inbox.text', PROSE_CHARS).as('prompt'), columnPrefix('output', 1).as('output')])
    .where('id', '=', id)
    .executeTakeFirstOrThrow();
  const running =
    turn.status === 'running'
      ? await db.selectFrom('turns').select('text').where('id', '=', id).executeTakeFirst()
      : undefined;
  const happenings = await happeningsIn(db, await eventsOfTurn(db, turn.thread, id));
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
      messageId: turn.message_id,
      inputFiles: await filesOfTurn(db, turn.thread, id, 'given'),
      files: await filesOfTurn(db, turn.thread, id, 'produced'),
      isTyped: turn.output === null ? undefined : (true as const),
      happenings: happenings.length > 0 ? happenings : undefined,
      textLength: running && unpack(running.text).length,
      error: turn.error && cut(unpack(turn.error), VALUE_CHARS),
    }),
  };
}

async function stepsOf(db: Db, thread: number, turn: number): Promise<TurnView['steps']> {
  const steps = await db
    .selectFrom('steps')
    .select(['step', 'model', 'is_filtered', columnPrefix('text', PROSE_CHARS).as('text')])
    .where((eb) => eb.and({ thread, turn }))
    .orderBy('step')
    .execute();
  const calls = await callsWithApprovals(db, thread, turn)
    .select([columnPrefix('arguments', VALUE_CHARS).as('arguments'), columnPrefix('result', VALUE_CHARS).as('result')])
    .execute();
  const describeCall = ({ step, position, ok, status, ...call }: (typeof calls)[number]): CallView => ({
    callId: call.call_id,
    name: cut(unpack(call.name), 200),
    arguments: previewOf(call.arguments, refs.arguments(turn, step, position)),
    ...(ok !== null && { ok: ok === 1, result: previewOf(call.result, refs.result(turn, step, position)) }),
    ...present({
      ending: endingOf(ok, call.result, status),
      approval: status && {
        status,
        ...present({ decidedBy: call.decided_by, reason: call.reason && excerptOf(call.reason).text }),
      },
    }),
  });
  return steps.map(({ step, model, is_filtered, text }) => ({
    ...present({ model: unpack(model) }),
    ...(is_filtered === 1 && { isFiltered: true }),
    text: previewOf(text, refs.reply(turn, step)),
    calls: calls.filter((call) => call.step === step).map(describeCall),
  }));
}

/** In order. Without a turn, those of the whole thread. */
export function callsWithApprovals(db: Db, thread: number, turn?: number) {
  return db
    .selectFrom('calls as c')
    .leftJoin('approvals as a', (join) =>
      join
        .onRef('c.thread', '=', 'a.thread')
        .onRef('c.turn', '=', 'a.turn')
        .onRef('c.step', '=', 'a.step')
        .onRef('c.position', '=', 'a.position'),
    )
    .select(['c.turn', 'c.step', 'c.position', 'call_id', 'name', 'ok', 'status', 'decided_by'])
    .select(columnPrefix('reason', VALUE_CHARS).as('reason'))
    .where((eb) => eb.and({ 'c.thread': thread, 'c.turn': turn }))
    .orderBy('c.turn')
    .orderBy('c.step')
    .orderBy('c.position');
}

/** A chat's events from the start of this turn to that of the next. */
export async function eventsOfTurn(db: Db, chat: number, turn: number) {
  const starts = db.selectFrom('turns').select('start_event').where('thread', '=', chat);
  const own = await starts.where('id', '=', turn).executeTakeFirst();
  const from = own?.start_event ?? Number.MAX_SAFE_INTEGER;
  const next = await starts.where('start_event', '>', from).orderBy('start_event').limit(1).executeTakeFirst();
  const events = db.selectFrom('events').where('chat', '=', chat).where('id', '>=', from);
  return next ? events.where('id', '<', next.start_event) : events;
}
