import type { AgentInfo } from '../../protocol/resources.ts';
import { to } from '../data/route.ts';
import { agents } from '../data/shared.ts';
import { count } from '../ui/format.ts';
import { Avatar, Scripted, TemporalLink } from '../ui/links.tsx';
import { Pending } from '../ui/notices.tsx';
import { Page, Section } from '../ui/page.tsx';
import { Status } from '../ui/status.tsx';

export function SwarmPage() {
  const all = agents.data.value;
  const ofKind = (kind: AgentInfo['kind']) => all?.filter((agent) => agent.kind === kind) ?? [];
  const socket = new URL('swarm/agent', document.baseURI).href.replace(/^http/, 'ws');
  return (
    <Page title="Swarm" actions={<TemporalLink />}>
      {!all && <Pending error={agents.error.value} />}
      {all && (
        <>
          <Section title="Hosted agents">
            <Tiles list={ofKind('hosted')} />
            {ofKind('hosted').length === 0 && (
              <p class="placeholder">
                None. Serve a module that exports one: <code>evercrew serve agent.ts</code>
              </p>
            )}
          </Section>
          <Section title="Remote agents">
            <Tiles list={ofKind('remote')} />
            {ofKind('remote').length === 0 && (
              <p class="placeholder">
                None has joined. An agent in another process joins at <code>{socket}</code>, with{' '}
                <code>evercrew/swarm</code> or any WebSocket client.
              </p>
            )}
          </Section>
        </>
      )}
    </Page>
  );
}

function Tiles({ list }: { list: AgentInfo[] }) {
  if (list.length === 0) return null;
  return (
    <div class="tiles">
      {list.map((agent) => (
        <a key={agent.id} class="card tile" href={to.agent(agent.id)}>
          <span class="row">
            <Avatar name={agent.name} />
            <strong class="ellipsis grow">{agent.name}</strong>
            <Status status={agent.status} />
          </span>
          <span class="muted clamp grow">{agent.description ?? `Id: ${agent.id}`}</span>
          {agent.mail && <span class="muted small">{mailOf(agent)}</span>}
          <span class="row wrap">
            <Capabilities agent={agent} most={6} />
            <Scripted agent={agent} />
          </span>
        </a>
      ))}
    </div>
  );
}

export function mailOf({ mail }: AgentInfo): string | undefined {
  if (!mail) return undefined;
  const waiting = mail.waiting > 0 ? `${count(mail.waiting, 'message')} waiting` : 'No mail waiting';
  return mail.dropped > 0 ? `${waiting}, ${mail.dropped} dropped` : waiting;
}

export function Capabilities({ agent: { capabilities }, most }: { agent: AgentInfo; most: number }) {
  if (capabilities.length === 0) return <span class="muted small">No capabilities declared</span>;
  return (
    <>
      {capabilities.slice(0, most).map((name) => (
        <span key={name} class="tag ellipsis">
          {name}
        </span>
      ))}
      {capabilities.length > most && <span class="muted small">and {capabilities.length - most} more</span>}
    </>
  );
}
