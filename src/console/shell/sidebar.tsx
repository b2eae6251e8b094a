import { needsToken, setToken } from '../api/session.ts';
import { forgetDrafts } from '../data/drafts.ts';
import { route, to } from '../data/route.ts';
import { THEMES, theme } from '../data/screen.ts';
import { agentName, chats, health, inbox, inboxCount, me } from '../data/shared.ts';
import { connectionState } from '../live/connection.ts';
import { Button } from '../ui/button.tsx';
import { Icon } from '../ui/icon.tsx';
import { ErrorMessage } from '../ui/notices.tsx';
import { More } from '../ui/paging.tsx';
import { Ago } from '../ui/time.tsx';
import { NAV_ITEMS } from './places.ts';
import { showShortcuts } from './shortcuts.tsx';

const CONNECTION_LABELS = { connecting: 'Connecting', online: 'Connected', offline: 'Reconnecting' };

export function Sidebar({ onClose }: { onClose?(): void }) {
  const { view, id } = route.value;
  const version = health.data.value?.version;
  const nextTheme = THEMES[(THEMES.indexOf(theme.value) + 1) % THEMES.length] ?? 'system';
  const changeTheme = () => {
    theme.value = nextTheme;
  };
  return (
    <aside class="sidebar" aria-label="Sidebar">
      <div class="brand">
        <span class="logo">
          <Icon name="logo" />
        </span>
        <strong>evercrew</strong>
        <span class="muted small grow">{version}</span>
        {onClose && <Button kind="quiet" icon="close" label="Close the menu" onClick={onClose} />}
      </div>
      <nav class="places" aria-label="Views">
        {NAV_ITEMS.map(({ name, href, icon, views }) => {
          const isHere = views.includes(view) || (href === to.newChat() && view === 'chats' && !id);
          return (
            <a key={name} href={href} aria-current={isHere && 'page'} onClick={onClose}>
              <Icon name={icon} />
              <span class="grow">{name}</span>
              {href === to.inbox() && inboxCount.value && <span class="count">{inboxCount.value}</span>}
            </a>
          );
        })}
      </nav>
      <ChatList current={view === 'chats' ? id : undefined} onPick={onClose} />
      {me.data.value?.user && <p class="signed-in ellipsis muted small">Signed in as {me.data.value.user}</p>}
      <div class="sidebar-foot">
        <span class={`link-state grow ${connectionState.value}`}>{CONNECTION_LABELS[connectionState.value]}</span>
        <Button kind="quiet" icon="keyboard" label="Keyboard shortcuts" onClick={showShortcuts} />
        <Button
          kind="quiet"
          icon={theme.value}
          label={`Theme: ${theme.value}. Use ${nextTheme}`}
          onClick={changeTheme}
        />
        {needsToken.value && <Button kind="quiet" icon="leave" label="Sign out" onClick={signOut} />}
      </div>
    </aside>
  );
}

function signOut(): void {
  forgetDrafts();
  setToken(undefined);
}

function ChatList({ current, onPick }: { current?: string; onPick?(): void }) {
  const list = chats.data.value;
  const { questions = [], approvals = [] } = inbox.data.value ?? {};
  const chatsNeedingInput = new Set([...questions, ...approvals].map(({ chatId }) => chatId));
  return (
    <nav class="chat-list" aria-label="Chats">
      <div class="label">Chats</div>
      {connectionState.value !== 'offline' && <ErrorMessage error={chats.error.value} />}
      {list?.items.length === 0 && <p class="muted small">Your chats will be listed here.</p>}
      {list?.items.map(({ id, title, agent, activeAt }) => (
        <a key={id} href={to.chat(id)} aria-current={id === current && 'page'} onClick={onPick}>
          <span class="row">
            <span class="ellipsis grow">{title || id}</span>
            {chatsNeedingInput.has(id) && <span class="dot" role="img" aria-label="Needs you" title="Needs you" />}
          </span>
          <span class="ellipsis muted small">
            {agentName(agent)} · <Ago at={activeAt} />
          </span>
        </a>
      ))}
      <More list={list} onClick={chats.showMore} />
    </nav>
  );
}
