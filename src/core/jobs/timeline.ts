/** A job's life as spans of time. */
import type { AgentEvent, TurnEvent } from '../../protocol/events.ts';
import { present } from '../../protocol/json.ts';
import { refs } from '../../protocol/refs.ts';
import type { Page, PageRequest } from '../../protocol/resources.ts';
import { cut } from '../../protocol/text.ts';
import type { Span } from '../../protocol/views.ts';
import { unpack } from '../../store/packed.ts';
import { type KeyRange, keysWithin, readPage } from '../../store/paging.ts';
import type { Db, Reading } from '../../store/store.ts';
import { USAGE_COLUMNS, usageOf } from '../../store/usage.ts';
import { columnPrefix, excerptOf, previewOf, VALUE_CHARS } from '../threads/previews.ts';

/** A span whose texts are read only if it is on the page. */
type SpanOutline = Span & { texts?(): Promise<Pick<Span, 'input' | 'output'>> };
type TimedEvent = (AgentEvent | TurnEvent) & { at: number };

/** Spans come from several tables, so a span's key is its place among them all, by their starts. */
export async function listSpans({ db, now }: Reading, job: number, request: PageRequest): Promise<Page<Span>> {
  const events = await timedEventsOf(db, job);
  const skills = await skillCalls(db, job);
  const recorded = [
    ...(await modelCalls(db, job)),
    ...skills,
    ...(await approvalWaits(db, job)),
    ...pausesIn(events, now),
  ];
  const spans = [...recorded, ...(await unrecordedCalls(db, job, events, recorded, now))].sort(
    (a, b) => a.startedAt - b.startedAt || (a.endedAt ?? now) - (b.endedAt ?? now),
  );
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

async function timedEventsOf(db: Db, job: number): Promise<TimedEvent[]> {
  const rows = await db
    .selectFrom('events')
    .select(['name', 'data', 'created_at'])
    .where('job', '=', job)
    .where('name', 'in', [
      'start',
      'waiting',
      'WorkerStatusChanged',
      'WorkerQuestion',
      'WorkerAnswered',
      'WorkerSteered',
    ])
    .orderBy('id')
    .execute();
  return rows.map(({ name, data, created_at }) => ({ name, data: unpack(data), at: created_at }) as TimedEvent);
}

async function modelCalls(db: Db, thread: number): Promise<SpanOutline[]> {
  const steps = db.selectFrom('steps').where('thread', '=', thread);
  const rows = await steps.select(['turn', 'step', 'started_at', 'ended_at', 'model', ...USAGE_COLUMNS]).execute();
  return rows.flatMap(({ turn, step, started_at: startedAt, ended_at: endedAt, model, ...tokens }): SpanOutline[] => {
    if (startedAt === null || endedAt === null) return [];
    const texts = async () => {
      const reply = steps.select(columnPrefix('text', VALUE_CHARS).as('text')).where((eb) => eb.and({ turn, step }));
      return { output: previewOf((await reply.executeTakeFirstOrThrow()).text, refs.reply(turn, step)) };
    };
    return [
      {
        kind: 'model',
        name: 'model',
        startedAt,
        endedAt,
        usage: usageOf(tokens),
        ...present({ model: unpack(model) }),
        texts,
      },
    ];
  });
}

/** A call that was refused has no length, and one that has yet to start has no span. */
async function skillCalls(db: Db, thread: number): Promise<SpanOutline[]> {
  const calls = db.selectFrom('calls').where('thread', '=', thread);
  const rows = await calls
    .select(['turn', 'step', 'position', 'name', 'ok', 'starts', 'started_at', 'ended_at'])
    .orderBy('position')
    .execute();
  return rows.flatMap(({ turn, step, position, ok, starts, ...call }): SpanOutline[] => {
    const startedAt = call.started_at ?? call.ended_at;
    if (startedAt === null) return [];
    const texts = async () => {
      const { input, output } = await calls
        .select([columnPrefix('arguments', VALUE_CHARS).as('input'), columnPrefix('result', VALUE_CHARS).as('output')])
        .where((eb) => eb.and({ turn, step, position }))
        .executeTakeFirstOrThrow();
      return {
        input: previewOf(input, refs.arguments(turn, step, position)),
        ...(ok !== null && { output: previewOf(output, refs.result(turn, step, position)) }),
      };
    };
    const facts = present({
      endedAt: call.ended_at,
      failed: ok === 0 || undefined,
      starts: starts > 1 ? starts : null,
    });
    return [{ kind: 'skill', name: cut(unpack(call.name), 200), startedAt, ...facts, texts }];
  });
}

async function approvalWaits(db: Db, thread: number): Promise<Span[]> {
  const rows = await db
    .selectFrom('approvals as a')
    .innerJoin('calls as c', (join) =>
      join
        .onRef('c.thread', '=', 'a.thread')
        .onRef('c.turn', '=', 'a.turn')
        .onRef('c.step', '=', 'a.step')
        .onRef('c.position', '=', 'a.position'),
    )
    .select(['name', 'status', 'created_at', 'decided_at', columnPrefix('reason', VALUE_CHARS).as('reason')])
    .where('a.thread', '=', thread)
    .execute();
  return rows.map(({ name, status, created_at, decided_at, reason }) => ({
    kind: 'wait',
    name: 'approval',
    startedAt: created_at,
    input: brief(unpack(name)),
    ...(decided_at !== null && {
      endedAt: decided_at,
      output: { text: reason === null ? status : `${status}: ${excerptOf(reason).text}` },
    }),
  }));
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
    const endedAt = Math.max(startedAt, Math.min(event.data.retryAt, leaving('running')?.at ?? event.data.retryAt));
    const output = brief(event.data.detail ?? '');
    return [{ kind: 'retry', name: 'retry', startedAt, output, ...(endedAt <= now && { endedAt }) }];
  });
}

/**
 * A model call has a row only once it has succeeded. One that failed, was cut off or is under way is taken to have
 * begun with the last thing that happened before it.
 */
async function unrecordedCalls(
  db: Db,
  job: number,
  events: TimedEvent[],
  recorded: Span[],
  now: number,
): Promise<Span[]> {
  const work = recorded.filter(({ kind }) => kind !== 'steer');
  const moments = [
    ...events.filter(({ name }) => name === 'start').map(({ at }) => at),
    ...work.flatMap(({ endedAt }) => endedAt ?? []),
  ];
  const callUntil = (time: number): Span => {
    const startedAt = moments.reduce((last, moment) => (moment <= time ? Math.max(last, moment) : last), 0);
    return { kind: 'model', name: 'model', startedAt: startedAt || time };
  };
  const spans = work
    .filter(({ kind }) => kind === 'retry')
    .map(({ startedAt, output }): Span => ({ ...callUntil(startedAt), endedAt: startedAt, failed: true, output }));

  const turn = await db
    .selectFrom('turns')
    .select(['status', 'ended_at', columnPrefix('error', VALUE_CHARS).as('error')])
    .where('thread', '=', job)
    .orderBy('id', 'desc')
    .limit(1)
    .executeTakeFirst();
  if (!turn || turn.status === 'completed') return spans;
  const call = callUntil(turn.ended_at ?? now);
  if (turn.ended_at === null) {
    const calls = db.selectFrom('calls').select('step').where('thread', '=', job);
    const openCall = await calls.where('ok', 'is', null).limit(1).executeTakeFirst();
    return openCall || work.some(({ endedAt }) => endedAt === undefined) ? spans : [...spans, call];
  }
  if (call.startedAt === turn.ended_at) return spans;
  const failure = turn.error !== null && { failed: true, output: { text: excerptOf(turn.error).text } };
  return [...spans, { ...call, endedAt: turn.ended_at, ...failure }];
}

function brief(text: string) {
  return { text: cut(text, VALUE_CHARS) };
}
