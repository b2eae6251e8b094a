import type { Memory, Usage } from '../../protocol/resources.ts';
import { UsageFilter } from '../../protocol/schemas/input.ts';
import { parse } from '../../protocol/schemas/parse.ts';
import { describeCost } from '../../protocol/usage.ts';
import { withClient } from '../client/connect.ts';
import { EXIT } from '../exit.ts';
import { type Options, printListing } from '../listing/listing.ts';
import { print, printJson, printNote, printTable } from '../print.ts';
import { oneLine } from '../text.ts';

export async function usage(options: Options): Promise<number> {
  const filter = parse(UsageFilter, options, 'The filter');
  const report = await withClient(options, (client) => client.users.usage(filter));
  const row = (day: string, { inputTokens, outputTokens, costUsd }: Usage) => [
    day,
    String(inputTokens),
    String(outputTokens),
    costUsd === undefined ? '-' : describeCost(costUsd),
  ];
  const rows = [...report.days.map((each) => row(each.day, each)), row('Total', report.total)];
  if (options.json) printJson(report);
  else if (report.days.length === 0) printNote('No usage.');
  else printTable([['DAY', 'TOKENS IN', 'TOKENS OUT', 'COST'], ...rows]);
  return EXIT.ok;
}

export function listMemories(options: Options & { limit: number; user?: string; agent?: string }): Promise<number> {
  const { user, agent } = options;
  return printListing<Memory>(options, {
    name: 'memories',
    read: (client, page) => client.users.listMemories({ ...page, user, agent }),
    columns: {
      MEMORY: ({ id }) => id,
      USER: (memory) => memory.user,
      AGENT: (memory) => memory.agent,
      FACT: ({ text }) => oneLine(text, text.length),
    },
  });
}

export async function deleteMemory(id: string, options: Options): Promise<number> {
  await withClient(options, (client) => client.users.deleteMemory(id));
  if (options.json) printJson({ id, deleted: true });
  else print(`Deleted ${id}.`);
  return EXIT.ok;
}

export async function deleteUser(user: string, options: Options): Promise<number> {
  await withClient(options, (client) => client.users.erase(user));
  if (options.json) printJson({ user, deleted: true });
  else print(`Erased all that ${user} owned.`);
  return EXIT.ok;
}
