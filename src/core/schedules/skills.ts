/** What the agent option `schedules` gives the model in a chat. */

import { z } from 'zod';
import { describeWallTime } from '../../common/cron/time-zone.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import { ID_PATTERN, MIN_SCHEDULE_GAP_MS } from '../../protocol/limits.ts';
import type { ScheduleInfo } from '../../protocol/resources.ts';
import { cut } from '../../protocol/text.ts';
import { runningTurn } from '../../store/rows.ts';
import type { Store, Tx } from '../../store/store.ts';
import type { Thread } from '../../store/tables.ts';
import { type BuiltIn, builtIn } from '../agents/built-in-skill.ts';
import { describeSchedule, listSchedules } from './queries.ts';
import { createSchedule } from './schedules.ts';
import { momentOf } from './timing.ts';

const MAX_TASK_CHARS = 4000;

const Create = z.object({
  task: z
    .string()
    .trim()
    .min(1)
    .max(MAX_TASK_CHARS)
    .describe(
      'What a worker is to do then. It sees nothing of this conversation. For a reminder, say what to tell the user.',
    ),
  at: z.string().nullish().describe('Once, at this local time, such as 2026-03-27T09:00.'),
  in: z.string().nullish().describe('Or once, this long from now, such as 20min, 3h or 2d.'),
  cron: z
    .string()
    .max(500)
    .nullish()
    .describe('Or repeatedly: minute, hour, day, month, weekday, such as "0 9 * * mon".'),
  timezone: z
    .string()
    .max(100)
    .nullish()
    .describe('Only if the user names another zone than theirs, such as Asia/Tokyo.'),
});

/** Only the date, since a prompt that changed every minute could not be cached. */
export function schedulePrompt(zone: string, now: number): string {
  return `Today is ${describeWallTime(zone, now).slice(0, -6)}, and the user's time zone is ${zone}.`;
}

export function scheduleSkills(zoneOf: (store: Store, chat: Thread) => Promise<string>): BuiltIn[] {
  return [
    {
      ...builtIn(
        '_sre_Schedule_Create',
        'Sets a reminder or a task for later. Its result comes back to this chat.',
        Create,
        create,
      ),
      async prepare(store, chat, args) {
        const given = args as z.output<typeof Create>;
        return { ...given, timezone: given.timezone || (await zoneOf(store, chat)) };
      },
    },
    builtIn(
      '_sre_Schedule_List',
      "Lists this chat's reminders and scheduled tasks.",
      z.object({}),
      async (tx, chat) => ({
        schedules: (await listSchedules(tx, { chat: chat.n })).items.map(forModel),
      }),
    ),
    builtIn('_sre_Schedule_Cancel', 'Cancels a reminder or a scheduled task.', z.object({ id: z.string() }), cancel),
  ];
}

async function create(tx: Tx, chat: Thread, args: z.output<typeof Create>) {
  if (chat.process !== null) throw refuse('This chat is not kept, so nothing can be scheduled in it.');
  if ([args.at, args.in, args.cron].filter(Boolean).length !== 1)
    throw refuse('Give exactly one of "at", "in" and "cron".');
  const timezone = args.timezone ?? 'UTC';
  const timing = args.cron ? { cron: args.cron } : { at: momentOf(args, timezone, tx.now) };
  // Otherwise each firing's report could set the next a second later, for ever, with no person in the loop.
  if (
    timing.at !== undefined &&
    timing.at < tx.now + MIN_SCHEDULE_GAP_MS &&
    !(await runningTurn(tx.db, chat.n))?.message_id
  )
    throw refuse(
      `Unless the user has just written, a schedule must be at least ${MIN_SCHEDULE_GAP_MS / 60_000} minutes away.`,
    );
  const row = await createSchedule(tx, {
    ...timing,
    timezone,
    task: args.task,
    agent: chat.agent,
    chat,
    origin: 'model',
  });
  return forModel(await describeSchedule(tx, row));
}

async function cancel({ db }: Tx, chat: Thread, { id }: { id: string }) {
  const own = db.deleteFrom('schedules').where((eb) => eb.and({ id, chat: chat.n }));
  if (ID_PATTERN.test(id) && (await own.returning('n').executeTakeFirst())) return { id, cancelled: true };
  throw new EvercrewError('NOT_FOUND', `This chat has no schedule ${JSON.stringify(cut(id, 200))}. It may have fired.`);
}

function forModel({ id, task, cron, timezone, nextTimes: [next = 0] }: ScheduleInfo) {
  return { id, task: cut(task, 200), cron, next: `${describeWallTime(timezone, next)} (${timezone})` };
}

function refuse(message: string): EvercrewError {
  return new EvercrewError('BAD_REQUEST', message);
}
