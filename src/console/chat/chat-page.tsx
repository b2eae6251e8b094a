import { useSignal } from '@preact/signals';
import { useEffect } from 'preact/hooks';
import { isFinal } from '../../protocol/job.ts';
import type { ChatInfo } from '../../protocol/resources.ts';
import { api } from '../api/api.ts';
import { useAction } from '../data/action.ts';
import { clearDraft } from '../data/drafts.ts';
import { go, to } from '../data/route.ts';
import { isNarrow, isPhone } from '../data/screen.ts';
import { agentName, agentOf, chatTitle, isOperator } from '../data/shared.ts';
import { useApprovals } from '../inbox/approval.tsx';
import { followedChat } from '../live/connection.ts';
import { useLive } from '../live/live.ts';
import { Button } from '../ui/button.tsx';
import { Confirm } from '../ui/dialog.tsx';
import { Scripted, TemporalLink } from '../ui/links.tsx';
import { ErrorMessage, Pending } from '../ui/notices.tsx';
import { Page } from '../ui/page.tsx';
import { TextForm } from '../ui/text-form.tsx';
import { Crew, useCrew } from './crew.tsx';
import { useTitle } from './history.ts';
import { sendDraft, takeStarted } from './sending.ts';
import { Transcript } from './transcript.tsx';

export function ChatPage({ id }: { id: string }) {
  const stage = useSignal<'open' | 'asking' | 'deleting'>('open');
  const moveTo = (next: typeof stage.value) => () => {
    stage.value = next;
  };

  async function erase() {
    // This unmounts the chat first. Otherwise its live queries would run during the deletion, and fail with a 404.
    stage.value = 'deleting';
    try {
      await api.deleteChat(id);
    } catch (error) {
      stage.value = 'asking';
      throw error;
    }
    clearDraft(`chat/${id}`);
    go(to.newChat());
  }

  return (
    <>
      {stage.value === 'deleting' ? <ChatPlaceholder id={id} /> : <Chat id={id} onDelete={moveTo('asking')} />}
      {stage.value !== 'open' && (
        <Confirm title="Delete this chat?" verb="Delete" work={erase} onClose={moveTo('open')}>
          Its unfinished work is cancelled, and its messages and jobs are erased. This cannot be undone.
        </Confirm>
      )}
    </>
  );
}

function ChatPlaceholder({ id, error }: { id: string; error?: Error }) {
  return (
    <Page title={chatTitle(id) ?? id}>
      <Pending error={error} />
    </Page>
  );
}

function Chat({ id, onDelete }: { id: string; onDelete(): void }) {
  const { data, error } = useLive(id, {
    initial: takeStarted(id),
    load: (signal) => api.getChat(id, { signal }),
    when: ({ chats }) => chats.includes(id),
  });
  return data ? (
    <OpenChat key={data.workflowId} chat={data} onDelete={onDelete} />
  ) : (
    <ChatPlaceholder id={id} error={error} />
  );
}

function OpenChat({ chat, onDelete }: { chat: ChatInfo; onDelete(): void }) {
  const { id } = chat;
  const crew = useCrew(id);
  const approvals = useApprovals({ chat: id });
  const title = useTitle(id);
  const stopping = useAction();
  const pane = useSignal<'Chat' | 'Crew'>('Chat');
  const sent = useSignal(0);
  useEffect(() => {
    followedChat.value = id;
    return () => {
      if (followedChat.peek() === id) followedChat.value = undefined;
    };
  }, []);

  const shows = (name: typeof pane.value) => !isNarrow.value || pane.value === name;
  const active = crew.data?.items.filter((job) => !isFinal(job.status)) ?? [];
  const needsInput = active.some((job) => job.status === 'waiting_for_input');
  const stop = () => stopping.run(() => api.stopChat(id, { turnId: chat.turnId }));

  return (
    <Page
      isBare
      title={title}
      badges={
        <>
          <Scripted agent={agentOf(chat.agent)} />
          {chat.user && isOperator.value && <span class="tag ellipsis owner">{chat.user}</span>}
        </>
      }
      actions={
        <>
          <TemporalLink workflowId={chat.workflowId} />
          <Button kind="quiet" icon="trash" label="Delete this chat" onClick={onDelete} />
        </>
      }
    >
      {isNarrow.value && (
        <div class="panes">
          {(['Chat', 'Crew'] as const).map((name) => (
            <button
              key={name}
              type="button"
              aria-pressed={pane.value === name}
              onClick={() => {
                pane.value = name;
              }}
            >
              {name}
              {name === 'Crew' && active.length > 0 && (
                <span class={needsInput ? 'count' : 'count calm'}>{active.length}</span>
              )}
            </button>
          ))}
        </div>
      )}
      <div class="split">
        <div class="conversation" hidden={!shows('Chat')}>
          <Transcript chat={chat} sent={sent.value} />
          <div class="composer-dock">
            <ErrorMessage error={stopping.error} />
            <TextForm
              name={`chat/${id}`}
              kind="composer"
              label="Message"
              placeholder={`Message ${agentName(chat.agent)}`}
              verb="Send"
              takesFocus={!isPhone.value}
              takesFiles
              send={(draft) => sendDraft(id, draft).then(() => sent.value++)}
            >
              {chat.status === 'busy' && (
                <Button icon="stop" about={chat.turnId ?? ''} isDisabled={stopping.isBusy} onClick={stop}>
                  Stop
                </Button>
              )}
            </TextForm>
          </div>
        </div>
        <Crew chat={chat} crew={crew} approvals={approvals} isHidden={!shows('Crew')} />
      </div>
    </Page>
  );
}
