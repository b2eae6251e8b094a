/** An agent's work is its own, that of the specialists in its chats, and the approvals of the peers that it is asking. */
import { allPages } from '../../protocol/all-pages.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import type { Page, PageRequest } from '../../protocol/resources.ts';
import type { AgentBinding } from './binding.ts';

interface Work {
  id: string;
  agent: string;
  chatAgent?: string;
  askedBy?: string[];
  createdAt: number;
}

function isOwn({ agent: { id } }: AgentBinding, { agent, chatAgent, askedBy = [] }: Work): boolean {
  return [agent, chatAgent, ...askedBy].includes(id);
}

/** @internal */
export function assertOwn<T extends Work>(binding: AgentBinding, kind: string, found: T): T {
  if (isOwn(binding, found)) return found;
  throw new EvercrewError(
    'NOT_FOUND',
    `The ${kind} "${found.id}" belongs to the agent "${found.agent}", not "${binding.agent.id}".`,
  );
}

/** @internal Lists the work of some agents, where `undefined` stands for all, and keeps what is this agent's. */
export async function listOwn<T extends Work>(
  binding: AgentBinding,
  agents: (string | undefined)[],
  order: PageRequest['order'],
  read: (agent: string | undefined, page: PageRequest) => Promise<Page<T>>,
): Promise<T[]> {
  const lists = await Promise.all(agents.map((agent) => allPages((page) => read(agent, page))));
  const own = lists.flat().filter((each) => isOwn(binding, each));
  return agents.length > 1 ? own.sort((a, b) => (a.createdAt - b.createdAt) * (order === 'desc' ? -1 : 1)) : own;
}
