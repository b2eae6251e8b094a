/** A transcript's rows as an export shows them. A page's keys start at 1, so steps and positions count one higher. */

import { turnIdOf } from '../../../protocol/events.ts';
import { present } from '../../../protocol/json.ts';
import type { Page, PageRequest } from '../../../protocol/resources.ts';
import { NO_USAGE } from '../../../protocol/usage.ts';
import { unpack } from '../../../store/packed.ts';
import { type KeyRange, readPage } from '../../../store/paging.ts';
import { type CallKey, resultOf } from '../../../store/rows.ts';
import type { Db } from '../../../store/store.ts';
import { USAGE_COLUMNS, usageOf } from '../../../store/usage.ts';
import { filesOfTurn } from '../../files/files.ts';
import type { ExportedCall, ExportedSteer, ExportedStep, ExportedTurn } from './format.ts';

export async function summaryOf(db: Db, thread: number): Promise<string | undefined> {
  return unpack(
    (await db.selectFrom('summaries').select('text').where('thread', '=', thread).executeTakeFirst())?.text,
  );
}

export function pageOfTurns(
  db: Db,
  thread: number,
  page: PageRequest,
): Promise<Page<Omit<ExportedTurn, 'steps'> & { seq: number }>> {
  const keysIn = async ({ after, limit }: KeyRange) => {
    const prompts = db.selectFrom('inbox').select('seq').where('thread', '=', thread).where('text', 'is not', null);
    const rows = await prompts
      .where('kind', '<>', 'steer')
      .where('seq', '>', after)
      .orderBy('seq')
      .limit(limit)
      .execute();
    return rows.map(({ seq }) => seq);
  };
  return readPage(page, keysIn, async (seq) => {
    const row = await db.selectFrom('inbox').selectAll().where('seq', '=', seq).executeTakeFirstOrThrow();
    const columns = ['status', 'error', 'output', 'ended_at', ...USAGE_COLUMNS] as const;
    const turn = await db.selectFrom('turns').select(columns).where('id', '=', seq).executeTakeFirst();
    const notice = unpack(row.notice);
    return {
      seq,
      turnId: turnIdOf(seq),
      cause: row.kind,
      prompt: unpack(row.text) ?? '',
      status: turn?.status ?? (row.pending ? 'waiting' : 'withdrawn'),
      createdAt: row.created_at,
      usage: turn ? usageOf(turn) : NO_USAGE,
      ...(turn?.output && { output: unpack(turn.output) }),
      ...present({
        files: await filesOfTurn(db, thread, seq, 'given'),
        messageId: notice.kind === 'message' ? notice.id : undefined,
        error: unpack(turn?.error),
        endedAt: turn?.ended_at,
      }),
    };
  });
}

export function pageOfSteps(
  db: Db,
  place: Pick<CallKey, 'thread' | 'turn'>,
  page: PageRequest,
): Promise<Page<Omit<ExportedStep, 'calls'> & { hasCalls: boolean }>> {
  const steps = db.selectFrom('steps').where((eb) => eb.and(place));
  const keysIn = async ({ after, limit }: KeyRange) => {
    const rows = await steps.select('step').where('step', '>=', after).orderBy('step').limit(limit).execute();
    return rows.map(({ step }) => step + 1);
  };
  return readPage(page, keysIn, async (key) => {
    const step = key - 1;
    const row = await steps.selectAll().where('step', '=', step).executeTakeFirstOrThrow();
    const calls = db.selectFrom('calls').where((eb) => eb.and({ ...place, step }));
    return {
      step,
      text: unpack(row.text),
      usage: usageOf(row),
      ...present({
        startedAt: row.started_at,
        endedAt: row.ended_at,
        model: unpack(row.model),
        extra: unpack(row.extra),
        parts: unpack(row.parts),
        rejection: unpack(row.rejection),
      }),
      hasCalls: (await calls.select('position').limit(1).executeTakeFirst()) !== undefined,
    };
  });
}

export function pageOfCalls(db: Db, place: Omit<CallKey, 'position'>, page: PageRequest): Promise<Page<ExportedCall>> {
  const calls = db.selectFrom('calls').where((eb) => eb.and(place));
  const keysIn = async ({ after, limit }: KeyRange) => {
    const rows = await calls
      .select('position')
      .where('position', '>=', after)
      .orderBy('position')
      .limit(limit)
      .execute();
    return rows.map(({ position }) => position + 1);
  };
  return readPage(page, keysIn, async (key) => {
    const position = key - 1;
    const call = await calls.selectAll().where('position', '=', position).executeTakeFirstOrThrow();
    const approvals = db.selectFrom('approvals').where((eb) => eb.and({ ...place, position }));
    const held = await approvals.selectAll().executeTakeFirst();
    const approval = held && {
      id: held.id,
      status: held.status,
      createdAt: held.created_at,
      ...present({ decidedAt: held.decided_at, decidedBy: held.decided_by, reason: unpack(held.reason) }),
    };
    return {
      callId: call.call_id,
      name: unpack(call.name),
      arguments: unpack(call.arguments),
      ...resultOf(call),
      ...present({ startedAt: call.started_at, endedAt: call.ended_at, approval, extra: unpack(call.extra) }),
    };
  });
}

export function pageOfSteers(db: Db, job: number, page: PageRequest): Promise<Page<ExportedSteer>> {
  const steers = db.selectFrom('steers').where('steers.thread', '=', job);
  const keysIn = async ({ after, limit }: KeyRange) =>
    (await steers.select('seq').where('seq', '>', after).orderBy('seq').limit(limit).execute()).map(({ seq }) => seq);
  return readPage(page, keysIn, async (seq) => {
    const { text, created_at, turn, step } = await steers
      .innerJoin('inbox', 'inbox.seq', 'steers.seq')
      .select(['text', 'created_at', 'turn', 'step'])
      .where('steers.seq', '=', seq)
      .executeTakeFirstOrThrow();
    const readAt = turn === null ? undefined : { turnId: turnIdOf(turn), step: step ?? 0 };
    return { text: unpack(text) ?? '', createdAt: created_at, ...present({ readAt }) };
  });
}
