import type { AgentInfo } from '../../protocol/resources.ts';
import { api } from '../api/api.ts';
import { useAction } from '../data/action.ts';
import type { Draft } from '../data/drafts.ts';
import { randomId } from '../data/drafts.ts';
import { go, to } from '../data/route.ts';
import { isPhone } from '../data/screen.ts';
import { agents, hostedAgents } from '../data/shared.ts';
import { Icon } from '../ui/icon.tsx';
import { Avatar, Scripted, TemporalLink } from '../ui/links.tsx';
import { Empty, ErrorMessage, Pending } from '../ui/notices.tsx';
import { Page } from '../ui/page.tsx';
import { TextForm } from '../ui/text-form.tsx';

const ANY_AGENT_STARTERS = ['What can you do?', 'Which skills do you have, and when do you use them?'];

export function NewChat({ agentId }: { agentId?: string }) {
  const hosted = hostedAgents.value;
  const agent =
    hosted?.find(({ id }) => id === agentId) ?? hosted?.find(({ status }) => status === 'online') ?? hosted?.[0];
  return (
    <Page title="New chat" actions={<TemporalLink />}>
      {!hosted && <Pending error={agents.error.value} />}
      {hosted && agent && <Welcome agent={agent} choices={hosted} />}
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

  async function start({ text, id }: Draft) {
    const chat = await api.createChat({ agent: agent.id, id: `chat-${id}` });
    await api.sendMessage(chat.id, { text, id });
    go(to.chat(chat.id));
  }

  return (
    <div class="welcome">
      <div class="welcome-head">
        <Avatar name={agent.name} />
        <h2>{agent.name}</h2>
        <p class="muted">{agent.description ?? 'Chats, and the work that they start, live through any restart.'}</p>
      </div>
      <TextForm
        name="new-chat"
        kind="composer"
        label="Message"
        placeholder={`Message ${agent.name}`}
        verb="Send"
        takesFocus={!isPhone.value}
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
          <button key={text} type="button" onClick={() => action.run(() => start({ text, id: randomId() }))}>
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
