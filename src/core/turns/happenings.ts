/** What has been done about a chat's jobs, for its transcript: answers, steers, cancellations and decisions. */
import type { SelectQueryBuilder } from 'kysely';
import type { AgentEvent } from '../../protocol/events.ts';
import { present } from '../../protocol/json.ts';
import { cut } from '../../protocol/text.ts';
import type { Happening } from '../../protocol/views.ts';
import { unpack } from '../../store/packed.ts';
import { threadByNumber } from '../../store/rows.ts';
import type { Db } from '../../store/store.ts';
import type { Tables } from '../../store/tables.ts';
import { titleOf, VALUE_CHARS } from '../threads/previews.ts';

const MAX_HAPPENINGS = 50;

export async function happeningsIn(db: Db, events: SelectQueryBuilder<Tables, 'events', object>): Promise<Happening[]> {
  const rows = await events
    .select(['name', 'data', 'job', 'is_copy', 'created_at'])
    .where('name', 'in', ['WorkerAnswered', 'WorkerSteered', 'WorkerCancelled', 'ApprovalResolved'])
    // A decision on the chat's own call is shown with that call.
    .where((eb) => eb('job', 'is not', null).or('is_copy', '=', 1))
    .orderBy('id', 'desc')
    .limit(MAX_HAPPENINGS)
    .execute();
  const happenings: Happening[] = [];
  for (const { name, data, job, created_at: at } of rows.reverse()) {
    const event = { name, data: unpack(data) } as AgentEvent;
    const add = (kind: Happening['kind'], subject: string, jobId?: string, text?: string, decidedBy?: string) =>
      happenings.push({ kind, at, subject, ...present({ jobId, text: text && cut(text, VALUE_CHARS), decidedBy }) });
    const jobId = (await threadByNumber(db, job))?.id;
    const task = job === null ? '' : await titleOf(db, job, 'task');
    if (event.name === 'WorkerAnswered') add('answered', task, jobId, event.data.answer);
    if (event.name === 'WorkerSteered') add('steered', task, jobId, event.data.text);
    if (event.name === 'WorkerCancelled') add('cancelled', task, jobId);
    if (event.name !== 'ApprovalResolved' || event.data.withdrawn) continue;
    const { approvalId, approved, reason, decidedBy } = event.data;
    add(approved ? 'approved' : 'refused', await skillOf(db, approvalId), jobId, reason, decidedBy);
  }
  return happenings;
}

async function skillOf(db: Db, approval: string): Promise<string> {
  const place = db.selectFrom('approvals').select(['thread', 'turn', 'step', 'position']).where('id', '=', approval);
  const key = await place.executeTakeFirst();
  const call =
    key &&
    (await db
      .selectFrom('calls')
      .select('name')
      .where((eb) => eb.and(key))
      .executeTakeFirst());
  return cut(unpack(call?.name) ?? 'a skill', 200);
}
