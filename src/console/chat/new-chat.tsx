import { useRef } from 'preact/hooks';
import type { AgentInfo } from '../../protocol/resources.ts';
import { useAction } from '../data/action.ts';
import { clearDraft, type Draft, draftOf, editDraft, randomId } from '../data/drafts.ts';
import { isSendingMore } from '../data/outbox.ts';
import { go, route, to } from '../data/route.ts';
import { isPhone } from '../data/screen.ts';
import { agents, hostedAgents } from '../data/shared.ts';
import { Icon } from '../ui/icon.tsx';
import { Avatar, Scripted, TemporalLink } from '../ui/links.tsx';
import { Empty, ErrorMessage, Pending } from '../ui/notices.tsx';
import { Page } from '../ui/page.tsx';
import { TextForm } from '../ui/text-form.tsx';
import { sendDraft, startChat } from './sending.ts';

const DRAFT = 'new-chat';
const ANY_AGENT_STARTERS = ['What can you do?', 'Which skills do you have, and when do you use them?'];

export function NewChat({ agentId }: { agentId?: string }) {
  const hosted = hostedAgents.value;
  const agent =
    hosted?.find(({ id }) => id === agentId) ?? hosted?.find(({ status }) => status === 'online') ?? hosted?.[0];
  return (
    <Page title="New chat" actions={<TemporalLink />}>
      {!hosted && <Pending error={agents.error.value} />}
      {hosted && agent && <Welcome key={agent.id} agent={agent} choices={hosted} />}
      {hosted && !agent && (
        <Empty icon="chat" title="No agent is hosted here">
          <p>
            Write one with <code>evercrew init</code>, then start the server with <code>evercrew serve agent.ts</code>.
          </p>
          <a class="button" href={to.swarm()}>
            See remote agents
          </a>
        </Empty>
      )}
    </Page>
  );
}

function Welcome({ agent, choices }: { agent: AgentInfo; choices: AgentInfo[] }) {
  const action = useAction();

  const chat = useRef<string>(undefined);

  /** What was sent behind the first message goes to the same chat, and what is still being typed moves to its composer. */
  async function start(draft: Draft) {
    if (chat.current) await sendDraft(chat.current, draft);
    else chat.current = (await startChat(agent.id, draft)).id;
    const hasLeft = route.peek().view !== 'chats' || route.peek().id !== undefined;
    if (hasLeft || isSendingMore(DRAFT)) return;
    editDraft(`chat/${chat.current}`, draftOf(DRAFT).peek());
    clearDraft(DRAFT);
    go(to.chat(chat.current));
  }

  return (
    <div class="welcome">
      <div class="welcome-head">
        <Avatar name={agent.name} />
        <h2>{agent.name}</h2>
        <p class="muted">{agent.description ?? 'Chats, and the work that they start, live through any restart.'}</p>
      </div>
      <TextForm
        name={DRAFT}
        kind="composer"
        label="Message"
        placeholder={`Message ${agent.name}`}
        verb="Send"
        takesFocus={!isPhone.value}
        takesFiles
        send={start}
      >
        <select
          name="agent"
          aria-label="Agent"
          value={agent.id}
          onChange={({ currentTarget }) => go(to.newChat(currentTarget.value))}
        >
          {choices.map(({ id, name, status }) => (
            <option key={id} value={id}>
              {status === 'online' ? name : `${name} (offline)`}
            </option>
          ))}
        </select>
        <span class="grow" />
      </TextForm>
      <section class="starters" aria-label="Things to try">
        <div class="label">Things to try</div>
        {(agent.starters ?? ANY_AGENT_STARTERS).map((text) => (
          <button key={text} type="button" onClick={() => action.run(() => start({ text, files: [], id: randomId() }))}>
            <span class="grow">{text}</span>
            <Icon name="chevron" />
          </button>
        ))}
      </section>
      <ErrorMessage error={action.error} />
      {agent.scripted && (
        <p class="note">
          <Scripted agent={agent} />
          <span>
            The replies come from a script, not an AI. The workers, skills and Temporal are real. For a real model, set{' '}
            <code>OPENAI_API_KEY</code>, <code>ANTHROPIC_API_KEY</code> or <code>OPENAI_BASE_URL</code>.
          </span>
        </p>
      )}
    </div>
  );
}
