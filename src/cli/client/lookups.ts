/** Lookups that take more than one request. */
import { allPages } from '../../protocol/all-pages.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import type { AgentInfo, ApprovalInfo, JobInfo, Page, PageRequest } from '../../protocol/resources.ts';
import type { Client } from './client.ts';

const MAX_PAGE = 1000;

export interface Latest<T> {
  /** Newest first. */
  items: T[];
  hasMore: boolean;
}

export async function latest<T>(limit: number, read: (page: PageRequest) => Promise<Page<T>>): Promise<Latest<T>> {
  const items: T[] = [];
  let after: string | undefined;
  do {
    const page = await read({ order: 'desc', limit: Math.min(limit - items.length, MAX_PAGE), after });
    items.push(...page.items);
    after = page.next;
  } while (after && items.length < limit);
  return { items, hasMore: after !== undefined };
}

export function jobsOf(client: Client, chat: string): Promise<JobInfo[]> {
  return allPages((page) => client.listJobs({ ...page, chat }));
}

/** With all of its arguments, however large. */
export async function wholeApproval(client: Client, id: string): Promise<ApprovalInfo> {
  const { ref, ...approval } = await client.approvals.get(id);
  return ref ? { ...approval, arguments: await client.getValue(ref) } : approval;
}

/** The hosted agents: only they have chats and jobs. */
export async function agentsOf(client: Client): Promise<AgentInfo[]> {
  return (await allPages((page) => client.listAgents(page))).filter(({ kind }) => kind !== 'remote');
}

/** The agent with this id or name, or with neither, the only one that could be meant. */
export function chooseAgent<T extends Pick<AgentInfo, 'id' | 'name'> & Partial<AgentInfo>>(
  agents: T[],
  wanted?: string,
): T {
  const online = agents.filter(({ status }) => status !== 'offline');
  const likely = online.length > 0 ? online : agents;
  const chosen =
    wanted === undefined
      ? likely.length === 1 && likely[0]
      : (agents.find(({ id }) => id === wanted) ?? [...online, ...agents].find(({ name }) => name === wanted));
  if (chosen) return chosen;
  if (agents.length === 0) throw new EvercrewError('NOT_FOUND', 'There are no agents yet. Run "evercrew serve" first.');
  const problem = wanted === undefined ? 'There are several agents' : `There is no agent "${wanted}"`;
  const ids = likely.map(({ id }) => id).join(', ');
  throw new EvercrewError('NOT_FOUND', `${problem}. Choose one with --agent: ${ids}.`);
}

export function unlessNotFound(error: unknown): undefined {
  if (error instanceof EvercrewError && error.code === 'NOT_FOUND') return undefined;
  throw error;
}
