/** A job's life, or a turn of a chat, as spans of time. */
import { sql } from 'kysely';
import type { AgentEvent, TurnEvent } from '../../protocol/events.ts';
import { present } from '../../protocol/json.ts';
import { refs } from '../../protocol/refs.ts';
import type { Page, PageRequest } from '../../protocol/resources.ts';
import { cut } from '../../protocol/text.ts';
import type { Span } from '../../protocol/views.ts';
import { type Packed, unpack } from '../../store/packed.ts';
import { type KeyRange, keysWithin, readPage } from '../../store/paging.ts';
import type { Db, Reading } from '../../store/store.ts';
import { columnPrefix, excerptOf, previewOf, VALUE_CHARS } from '../threads/previews.ts';
import { ENDING_CHARS, endingOf } from '../turns/call-endings.ts';
import { notesOf } from '../turns/call-notes.ts';
import { callsWithApprovals, eventsOfTurn } from '../turns/queries.ts';
import { modelSpans } from './model-calls.ts';
import type { Scope, SpanOutline } from './scope.ts';

type TimedEvent = (AgentEvent | TurnEvent) & { at: number };

const PAUSE_EVENTS = [
  'waiting',
  'end',
  'WorkerStatusChanged',
  'WorkerQuestion',
  'WorkerAnswered',
  'WorkerSteered',
] as const;

/** Spans come from several tables, so a span's key is its place among them all, by their starts. */
export async function listSpans(
  { db, now }: Reading,
  scope: Scope,
  request: PageRequest & { isOperator?: boolean },
): Promise<Page<Span>> {
  const spans = [
    ...(await modelSpans(db, scope)),
    ...(await skillSpans(db, scope, request.isOperator ?? false)),
    ...pausesIn(await timedEventsOf(db, scope), now),
  ].sort((a, b) => a.startedAt - b.startedAt || (a.endedAt ?? now) - (b.endedAt ?? now));
  const keys = spans.map((_, index) => index + 1);
  return readPage(
    request,
    async (range: KeyRange) => keysWithin(range, keys),
    async (key) => {
      const { texts, ...span } = spans[key - 1] as SpanOutline;
      return { ...span, ...(await texts?.()) };
    },
  );
}

async function timedEventsOf(db: Db, { thread, turn }: Scope): Promise<TimedEvent[]> {
  const events =
    turn === undefined
      ? db.selectFrom('events').where('job', '=', thread)
      : (await eventsOfTurn(db, thread, turn)).where('job', 'is', null);
  const rows = await events
    .select(['name', 'created_at', sql<Packed<object>>`case when name = 'end' then '{}' else data end`.as('data')])
    .where('name', 'in', PAUSE_EVENTS)
    .orderBy('id')
    .execute();
  return rows.map(({ name, data, created_at }) => ({ name, data: unpack(data), at: created_at }) as TimedEvent);
}

/** Each call, after its wait for approval. A call that was refused has no length, and one that has yet to start has no span. */
async function skillSpans(db: Db, scope: Scope, isOperator: boolean): Promise<SpanOutline[]> {
  const { thread } = scope;
  const rows = await callsWithApprovals(db, thread, scope.turn)
    .select(['starts', 'uncounted_starts', 'started_at', 'ended_at', 'a.created_at', 'decided_at'])
    .select(columnPrefix('result', ENDING_CHARS).as('result'))
    .execute();
  return rows.flatMap(({ turn, step, position, call_id, ok, starts, status, ...call }) => {
    const name = cut(unpack(call.name), 200);
    const spans: SpanOutline[] = [];
    if (call.created_at !== null) {
      const by = call.decided_by === null ? '' : ` by ${call.decided_by}`;
      const reason = call.reason === null ? '' : `: ${excerptOf(call.reason).text}`;
      const decision = call.decided_at !== null && { endedAt: call.decided_at, output: { text: status + by + reason } };
      spans.push({ kind: 'wait', name: 'approval', startedAt: call.created_at, input: { text: name }, ...decision });
    }
    const startedAt = call.started_at ?? call.ended_at;
    if (startedAt === null) return spans;
    const texts = async () => {
      const { input, output } = await db
        .selectFrom('calls')
        .select([columnPrefix('arguments', VALUE_CHARS).as('input'), columnPrefix('result', VALUE_CHARS).as('output')])
        .where((eb) => eb.and({ thread, turn, step, position }))
        .executeTakeFirstOrThrow();
      const notes = await notesOf(db, { thread, call_id }, isOperator);
      return {
        input: previewOf(input, refs.arguments(turn, step, position)),
        ...(ok !== null && { output: previewOf(output, refs.result(turn, step, position)) }),
        ...(notes.length > 0 && { notes }),
      };
    };
    const ending = endingOf(ok, call.result, status);
    const tries = starts - call.uncounted_starts;
    const facts = present({
      endedAt: call.ended_at,
      ending,
      failed: ending === 'failed' || undefined,
      starts: starts > 1 ? starts : null,
      tries: tries > 1 ? tries : null,
    });
    return [...spans, { kind: 'skill' as const, name, startedAt, ...facts, texts }];
  });
}

/** Waits for an answer, a slot or the model, and steers. Each wait lasts until the job's status changes. */
function pausesIn(events: TimedEvent[], now: number): Span[] {
  return events.flatMap((event, index): Span[] => {
    const startedAt = event.at;
    const next = (test: (later: TimedEvent) => boolean) => events.find((later, place) => place > index && test(later));
    const leaving = (status: string) =>
      next(({ name, data }) => name === 'WorkerStatusChanged' && data.status !== status);

    if (event.name === 'WorkerSteered')
      return [{ kind: 'steer', name: 'steer', startedAt, endedAt: startedAt, input: brief(event.data.text) }];
    if (event.name === 'WorkerStatusChanged' && event.data.status === 'queued')
      return [{ kind: 'wait', name: 'slot', startedAt, ...present({ endedAt: leaving('queued')?.at }) }];
    if (event.name === 'WorkerQuestion') {
      const answer = next(({ name }) => name === 'WorkerAnswered');
      const output = answer?.name === 'WorkerAnswered' ? brief(answer.data.answer) : undefined;
      const ending = present({ endedAt: leaving('waiting_for_input')?.at, output });
      return [{ kind: 'wait', name: 'answer', startedAt, input: brief(event.data.question), ...ending }];
    }
    if (event.name !== 'waiting' || event.data.retryAt === undefined) return [];
    const ended = leaving('running') ?? next(({ name }) => name === 'end');
    const endedAt = Math.max(startedAt, Math.min(event.data.retryAt, ended?.at ?? event.data.retryAt));
    const output = brief(event.data.detail ?? '');
    return [{ kind: 'retry', name: 'retry', startedAt, output, ...(endedAt <= now && { endedAt }) }];
  });
}

function brief(text: string) {
  return { text: cut(text, VALUE_CHARS) };
}
