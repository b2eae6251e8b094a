import { useEffect, useErrorBoundary, useRef } from 'preact/hooks';
import { LATE_BACKLOG_MS } from '../../protocol/limits.ts';
import { needsToken, token } from '../api/session.ts';
import { ChatPage } from '../chat/chat-page.tsx';
import { ChatsPage } from '../chat/chats-page.tsx';
import { NewChat } from '../chat/new-chat.tsx';
import { type Route, route, to } from '../data/route.ts';
import { isPhone } from '../data/screen.ts';
import { backlog, startShared, unavailableReason } from '../data/shared.ts';
import { InboxPage } from '../inbox/inbox-page.tsx';
import { JobPage } from '../jobs/job-page.tsx';
import { JobsPage } from '../jobs/jobs-page.tsx';
import { connect, connectionState } from '../live/connection.ts';
import { staleQueries } from '../live/live.ts';
import { MemoriesPage } from '../memories/memories-page.tsx';
import { PipelinePage } from '../pipelines/pipeline-page.tsx';
import { PipelinesPage } from '../pipelines/pipelines-page.tsx';
import { RunPage } from '../pipelines/run-page.tsx';
import { SchedulesPage } from '../schedules/schedules-page.tsx';
import { AgentPage } from '../swarm/agent-page.tsx';
import { SwarmPage } from '../swarm/swarm-page.tsx';
import { TaskPage } from '../tasks/task-page.tsx';
import { TasksPage } from '../tasks/tasks-page.tsx';
import { Dialog } from '../ui/dialog.tsx';
import { count, duration } from '../ui/format.ts';
import { Icon } from '../ui/icon.tsx';
import { Empty, Pending } from '../ui/notices.tsx';
import { isMenuOpen, Page } from '../ui/page.tsx';
import { UsagePage } from '../usage/usage-page.tsx';
import { Shortcuts } from './shortcuts.tsx';
import { Sidebar } from './sidebar.tsx';
import { SignIn } from './sign-in.tsx';

export function App() {
  return needsToken.value && !token.value ? <SignIn /> : <Console />;
}

function Console() {
  const main = useRef<HTMLElement>(null);
  const place = `${route.value.view}/${route.value.id}`;
  const closeMenu = () => {
    isMenuOpen.value = false;
  };
  useEffect(connect, []);
  useEffect(startShared, []);
  useEffect(closeMenu, [route.value]);
  useEffect(() => {
    // The focused element may have been removed with the previous view. Move the focus to the new one.
    if (document.activeElement === document.body) main.current?.focus();
  }, [place]);

  return (
    <div class="app">
      <button type="button" class="button skip" onClick={() => main.current?.focus()}>
        Skip to the content
      </button>
      {!isPhone.value && <Sidebar />}
      {isPhone.value && isMenuOpen.value && (
        <Dialog title="Menu" kind="drawer" onClose={closeMenu}>
          <Sidebar onClose={closeMenu} />
        </Dialog>
      )}
      <main ref={main} tabIndex={-1}>
        <Banner />
        <View key={place} route={route.value} />
      </main>
      <Shortcuts />
    </div>
  );
}

/** The headline and the detail of what matters most, if anything is wrong. */
function trouble(): [string, string] | undefined {
  const [stale] = staleQueries.value.values();
  const { held = 0, ageMs = 0 } = backlog.data.value ?? {};
  if (connectionState.value === 'offline')
    return ['The server is away.', 'What you type is kept, and this page catches up once it is back.'];
  if (unavailableReason.value) return ['New work cannot start.', unavailableReason.value];
  if (stale) return ['This page may be out of date.', stale];
  if (ageMs < LATE_BACKLOG_MS) return undefined;
  return [
    'New work is waiting for capacity.',
    `The backlog holds ${count(held, 'item')}, the oldest for ${duration(ageMs)}.`,
  ];
}

function Banner() {
  const [headline, detail] = trouble() ?? [];
  return (
    <div role="status">
      {detail && (
        <p class="banner">
          <Icon name="spinner" />
          <span>
            <strong>{headline}</strong> {detail}
          </span>
        </p>
      )}
    </div>
  );
}

function View({ route: { view, id, query } }: { route: Route }) {
  const [bug] = useErrorBoundary((error) => console.error(error));
  if (bug) {
    return (
      <Page title="Something went wrong">
        <Pending error={bug} />
      </Page>
    );
  }
  if (view === 'chats') return id ? <ChatPage id={id} /> : <NewChat agentId={query.agent} />;
  if (view === 'search') return <ChatsPage query={query} />;
  if (view === 'tasks') return id ? <TaskPage id={id} /> : <TasksPage query={query} />;
  if (view === 'schedules') return <SchedulesPage query={query} />;
  if (view === 'memories') return <MemoriesPage query={query} />;
  if (view === 'usage') return <UsagePage query={query} />;
  if (view === 'inbox') return <InboxPage />;
  if (view === 'jobs') return id ? <JobPage id={id} /> : <JobsPage query={query} />;
  if (view === 'pipelines') return id ? <PipelinePage name={id} query={query} /> : <PipelinesPage query={query} />;
  if (view === 'runs' && id) return <RunPage id={id} stepId={query.step} />;
  if (view === 'swarm') return id ? <AgentPage id={id} taskId={query.task} /> : <SwarmPage />;
  return (
    <Page title="Not found">
      <Empty icon="alert" title="There is no such page">
        <a class="button" href={to.newChat()}>
          Start a chat
        </a>
      </Empty>
    </Page>
  );
}
