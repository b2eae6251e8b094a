import { api } from '../api/api.ts';
import { type Query, to } from '../data/route.ts';
import { agentName } from '../data/shared.ts';
import { readList, useList } from '../live/live.ts';
import { DeleteButton } from '../ui/delete-button.tsx';
import { Filters } from '../ui/filters.tsx';
import { LongText } from '../ui/long-text.tsx';
import { Empty, Pending } from '../ui/notices.tsx';
import { Page } from '../ui/page.tsx';
import { More } from '../ui/paging.tsx';
import { Ago } from '../ui/time.tsx';

export function MemoriesPage({ query }: { query: Query }) {
  const { agent, user } = query;
  const { data, error, showMore } = useList(JSON.stringify(query), (pages, signal) =>
    readList(pages, (after) => api.listMemories({ agent, user, order: 'desc', limit: 50, after }, { signal })),
  );
  return (
    <Page title="Memories">
      <Filters query={query} at={to.memories} />
      {!data && <Pending error={error} />}
      {data?.items.length === 0 && (
        <Empty icon="memory" title="No memories">
          <p>
            An agent with <code>memory: true</code> keeps facts about each user from one chat to the next.
          </p>
        </Empty>
      )}
      {data?.items.map((memory) => (
        <article key={memory.id} class="card row">
          <div class="grow">
            <LongText as="plain" value={memory} />
            <span class="muted small">
              {agentName(memory.agent)}, about {memory.user} · <Ago at={memory.updatedAt} />
            </span>
          </div>
          <DeleteButton label="Forget this fact" verb="Forget" work={() => api.deleteMemory(memory.id)}>
            The agent no longer knows it in new chats. It stays in the chats where it was said or used.
          </DeleteButton>
        </article>
      ))}
      <More list={data} onClick={showMore} />
    </Page>
  );
}
