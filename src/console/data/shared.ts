/** What several views show, read once for all of them. */

import { computed, signal } from '@preact/signals';
import type { AgentInfo } from '../../protocol/resources.ts';
import type { ChatSummary } from '../../protocol/views.ts';
import { ApiError } from '../../sdk/client/index.ts';
import { api } from '../api/api.ts';
import { type Listing, LiveList, LiveQuery, readList } from '../live/live.ts';
import { claimDrafts } from './drafts.ts';

/** Why a server that answers cannot take on work. */
export const unavailableReason = signal<string>();

export const health = new LiveQuery({
  async load(signal) {
    try {
      const reply = await api.health({ signal });
      unavailableReason.value = undefined;
      return reply;
    } catch (error) {
      if (error instanceof ApiError && error.code === 'UNAVAILABLE') unavailableReason.value = error.message;
      throw error;
    }
  },
});

export const me = new LiveQuery({
  async load(signal) {
    const caller = await api.getMe({ signal });
    claimDrafts(caller);
    return caller;
  },
});

export const isOperator = computed(() => me.data.value?.operator === true);

/** Only the operator may see it. */
export const backlog = new LiveQuery({
  load: async (signal) => (isOperator.peek() ? api.getBacklog({ signal }) : null),
});

export const agents = new LiveQuery({
  load: async (signal) => (await readList(100, (after) => api.listAgents({ limit: 1000, after }, { signal }))).items,
});

export const hostedAgents = computed(() => agents.data.value?.filter(({ kind }) => kind === 'hosted'));

export function agentOf(id: string): AgentInfo | undefined {
  return agents.data.value?.find((agent) => agent.id === id);
}

export function agentName(id: string): string {
  return agentOf(id)?.name ?? id;
}

export const chats = new LiveList<Listing<ChatSummary>>(
  (pages, signal) =>
    readList(pages, (after) =>
      api.listChatSummaries({ sort: 'activity', order: 'desc', limit: 30, after }, { signal }),
    ),
  { when: (change, { items: [first] }) => change.chats.some((id) => id !== first?.id || !first.title) },
);

export function chatTitle(id: string): string | undefined {
  return chats.data.value?.items.find((chat) => chat.id === id)?.title || undefined;
}

/** It is read in a hidden tab too, for the count in the title. */
export const inbox = new LiveList(
  async (pages, signal) => {
    const [jobs, approvals] = await Promise.all([
      readList(pages, (after) => api.listJobSummaries({ status: 'waiting_for_input', after }, { signal })),
      readList(pages, (after) => api.listApprovals({ after }, { signal })),
    ]);
    const questions = jobs.items.filter((job) => job.pendingQuestion);
    return { jobs: jobs.items, questions, approvals: approvals.items, hasMore: jobs.hasMore || approvals.hasMore };
  },
  { when: (change) => change.work, inBackground: true },
);

/** Empty when nothing waits. */
export const inboxCount = computed(() => {
  const { questions = [], approvals = [], hasMore } = inbox.data.value ?? {};
  const count = questions.length + approvals.length;
  return count > 0 ? `${count}${hasMore ? '+' : ''}` : '';
});

export function startShared(): () => void {
  const queries = [me, health, backlog, agents, chats, inbox];
  const stops = queries.map((live) => live.start());
  return () => {
    for (const stop of stops) stop();
    // Whoever signs in next must not see it.
    for (const { data } of queries) data.value = undefined;
  };
}
