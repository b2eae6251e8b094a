import { type ChatSummary, TURN_STATUSES } from '../../protocol/views.ts';
import { api } from '../api/api.ts';
import { type Query, to } from '../data/route.ts';
import { agentName } from '../data/shared.ts';
import { useLive } from '../live/live.ts';
import { Cause, Owner } from '../ui/cells.tsx';
import { Filters, filterOf } from '../ui/filters.tsx';
import { tokens, tokensInFull } from '../ui/format.ts';
import { Empty, Indexing, Pending } from '../ui/notices.tsx';
import { Page } from '../ui/page.tsx';
import { Pager } from '../ui/paging.tsx';
import { Status } from '../ui/status.tsx';
import { Ago } from '../ui/time.tsx';

export function ChatsPage({ query }: { query: Query }) {
  const filter = { ...filterOf(query), status: query.status as ChatSummary['status'], sort: 'activity' } as const;
  const { data, error } = useLive(JSON.stringify(query), {
    load: (signal) => api.listChatSummaries(filter, { signal }),
    when: ({ chats }) => chats.length > 0,
  });
  return (
    <Page title="Search chats">
      <Filters query={query} at={to.search} statuses={TURN_STATUSES} search="Search messages and replies" hasDates />
      <Indexing page={data} />
      {!data && <Pending error={error} />}
      {data?.items.length === 0 && (
        <Empty icon="search" title="No chat matches">
          <p>A search finds whole words, and a chat must have all of them.</p>
        </Empty>
      )}
      {!!data?.items.length && (
        <table class="table">
          <thead>
            <tr>
              <th class="col-status">Last reply</th>
              <th>Chat</th>
              <th class="col-name roomy">Agent</th>
              <th class="col-when not-phone">Active</th>
              <th class="col-number roomy">Tokens</th>
            </tr>
          </thead>
          <tbody>
            {data.items.map((chat) => (
              <tr key={chat.id}>
                <td>{chat.status && <Status status={chat.status} />}</td>
                <td>
                  <a class="title-link" href={to.chat(chat.id)}>
                    {chat.title || chat.id}
                  </a>
                  <Cause error={chat.error} />
                </td>
                <td class="roomy">
                  {agentName(chat.agent)}
                  <Owner user={chat.user} />
                </td>
                <td class="muted not-phone">
                  <Ago at={chat.activeAt} />
                </td>
                <td class="col-number roomy" title={tokensInFull(chat.usage)}>
                  {tokens(chat.usage)}
                </td>
              </tr>
            ))}
          </tbody>
        </table>
      )}
      <Pager trail={query.page} next={data?.next} at={(page) => to.search({ ...query, page })} />
    </Page>
  );
}
