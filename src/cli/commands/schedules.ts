import { momentOf } from '../../core/schedules/timing.ts';
import type { Owner } from '../../protocol/caller.ts';
import { asText } from '../../protocol/json.ts';
import type { ScheduleInfo } from '../../protocol/resources.ts';
import { NewSchedule } from '../../protocol/schemas/input.ts';
import { parse } from '../../protocol/schemas/parse.ts';
import { withClient } from '../client/connect.ts';
import { agentsOf, chooseAgent } from '../client/lookups.ts';
import { describeNextTimes, describeTime } from '../describe.ts';
import { EXIT } from '../exit.ts';
import { textOf } from '../input.ts';
import { type Options, printListing } from '../listing/listing.ts';
import { print, printFields, printJson } from '../print.ts';
import { oneLine } from '../text.ts';

type Filter = { agent?: string; chat?: string; user?: string };
type CreateOptions = Options & Owner & Filter & Partial<Record<'id' | 'cron' | 'at' | 'in' | 'timezone', string>>;

export function list(options: Options & Filter & { limit: number }): Promise<number> {
  const { agent, chat, user } = options;
  return printListing<ScheduleInfo>(options, {
    name: 'schedules',
    read: (client, page) => client.schedules.list({ ...page, agent, chat, user }),
    columns: {
      SCHEDULE: ({ id }) => id,
      AGENT: (schedule) => schedule.agent,
      WHEN: ({ cron = 'once' }) => oneLine(cron),
      NEXT: ({ nextTimes, timezone }) => describeNextTimes(nextTimes, timezone)[0] ?? '-',
      TASK: ({ task }) => oneLine(task, 60),
    },
  });
}

export async function show(id: string, options: Options): Promise<number> {
  return printSchedule(await withClient(options, (client) => client.schedules.get(id)), options);
}

export async function create(argument: string, options: CreateOptions): Promise<number> {
  const { id, chat, cron, timezone, user, context } = options;
  const at = cron === undefined ? momentOf(options, timezone ?? 'UTC', Date.now()) : undefined;
  const task = await textOf(argument);
  const schedule = await withClient(options, async (client) => {
    const agent = chat === undefined ? chooseAgent(await agentsOf(client), options.agent).id : options.agent;
    return client.schedules.create(
      parse(NewSchedule, { id, agent, task, chat, at, cron, timezone, user, context }, 'The schedule'),
    );
  });
  return printSchedule(schedule, options);
}

export async function remove(id: string, options: Options): Promise<number> {
  await withClient(options, (client) => client.schedules.delete(id));
  if (options.json) printJson({ id, deleted: true });
  else print(`Deleted ${id}.`);
  return EXIT.ok;
}

function printSchedule(schedule: ScheduleInfo, { json }: Options): number {
  if (json) {
    printJson(schedule);
    return EXIT.ok;
  }
  const { lastFiredAt, context } = schedule;
  printFields({
    Schedule: schedule.id,
    Agent: schedule.agent,
    User: schedule.user,
    Chat: schedule.chatId,
    Cron: schedule.cron,
    Next: describeNextTimes(schedule.nextTimes, schedule.timezone).join('\n') || 'never again',
    'Last fired': lastFiredAt === undefined ? undefined : describeTime(lastFiredAt),
    'Last job': schedule.lastJobId,
    Problem: schedule.error,
    Context: context === undefined ? undefined : asText(context),
    Task: schedule.task,
  });
  return EXIT.ok;
}
