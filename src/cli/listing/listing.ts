import type { ApprovalInfo, Page, PageRequest } from '../../protocol/resources.ts';
import { approvalNote, commandHints } from '../approvals/describe.ts';
import type { Client } from '../client/client.ts';
import { flagsFor, NoStore, type Target, withClient } from '../client/connect.ts';
import { latest } from '../client/lookups.ts';
import { explainStall } from '../describe.ts';
import { EXIT } from '../exit.ts';
import { COMMAND } from '../own-package.ts';
import { printJson, printNote, printTable } from '../print.ts';

export interface Options extends Target {
  json?: boolean;
}

interface Listing<T> {
  name: 'approvals' | 'chats' | 'jobs' | 'memories' | 'pipelines' | 'runs' | 'schedules' | 'tasks';
  read(client: Client, page: PageRequest): Promise<Page<T>>;
  columns: Record<string, (item: T) => string>;
}

type Work = Parameters<typeof explainStall>[0];

export async function printListing<T extends object>(options: Options & { limit: number }, listing: Listing<T>) {
  const { name, read, columns } = listing;
  let emptiness = `No ${name}.`;
  const { items, hasMore } = await withClient(options, (client) =>
    latest(options.limit, (page) => read(client, page)),
  ).catch((error) => {
    if (!(error instanceof NoStore)) throw error;
    emptiness = `No ${name}. ${error.message}`;
    return { items: [], hasMore: false };
  });

  if (options.json) printJson({ [name]: items });
  else if (items.length === 0) printNote(emptiness);
  else printTable([Object.keys(columns), ...items.map((item) => Object.values(columns).map((cell) => cell(item)))]);
  if (hasMore) printNote(`These are the latest ${items.length}. Raise --limit to see more.`);
  warnOfStalls(...(items as object[]).filter((item): item is Work => 'agent' in item));
  return EXIT.ok;
}

export function noteApprovals(approvals: ApprovalInfo[], target: Target): void {
  for (const approval of approvals) printNote(`\n${approvalNote(approval, commandHints(target)).text}`);
}

export function howToAnswer(job: string, target: Target): string {
  return `To answer: ${COMMAND} jobs answer ${job} "TEXT"${flagsFor(target)}`;
}

/** Warns of work that cannot run because no process defines its agent, and returns whether there is any. */
export function warnOfStalls(...work: Work[]): boolean {
  const warnings = new Set(work.flatMap((each) => explainStall(each) ?? []));
  for (const warning of warnings) printNote(warning);
  return warnings.size > 0;
}
