import type { AgentInfo } from '../../protocol/resources.ts';
import { path, to } from '../data/route.ts';
import { chatTitle, health } from '../data/shared.ts';
import { Icon } from './icon.tsx';

interface Target {
  workflowId?: string;
  /** All the workflows of an agent. With neither, all that there are. */
  agent?: string;
  isShort?: boolean;
}

/** It shows nothing where Temporal has no known UI. */
export function TemporalLink({ workflowId, agent, isShort }: Target) {
  const { ui, namespace = '' } = health.data.value?.temporal ?? {};
  if (!ui || !/^https?:\/\//.test(ui)) return null;
  const query = agent && path`?query=${`EvercrewAgent=${JSON.stringify(agent)}`}`;
  const rest = workflowId ? path`/${workflowId}` : (query ?? '');
  const label = 'Open in the Temporal UI';
  return (
    <a
      class={`button quiet temporal ${isShort ? 'square' : ''}`}
      href={ui.replace(/\/$/, '') + path`/namespaces/${namespace}/workflows` + rest}
      target="_blank"
      rel="noopener noreferrer"
      aria-label={label}
      title={label}
    >
      {!isShort && <span>Temporal</span>}
      <Icon name="external" />
    </a>
  );
}

/** The chat or the run that a piece of work belongs to. */
export function Origin({
  of: { chatId, runId, stepId },
}: {
  of: { chatId?: string; runId?: string; stepId?: string };
}) {
  if (!chatId && !runId) return <span class="muted">On its own</span>;
  return (
    <a class="origin" href={chatId ? to.chat(chatId) : to.run(runId ?? '', stepId)}>
      <Icon name={chatId ? 'chat' : 'pipeline'} />
      <span class="ellipsis">{chatId ? (chatTitle(chatId) ?? chatId) : stepId ? `Step ${stepId}` : runId}</span>
    </a>
  );
}

export function Scripted({ agent }: { agent: AgentInfo | undefined }) {
  return agent?.scripted ? (
    <span class="pill tone-wait scripted" title="Its replies come from a fixed script, not from an AI.">
      Scripted model
    </span>
  ) : null;
}

export function Avatar({ name }: { name: string }) {
  return (
    <span class="avatar" aria-hidden="true">
      {[...name][0]?.toUpperCase()}
    </span>
  );
}
