import { asText } from '../../protocol/json.ts';
import type { AgentInfo } from '../../protocol/resources.ts';
import { api } from '../api/api.ts';
import type { Draft } from '../data/drafts.ts';
import { parseJson } from '../data/json.ts';
import { go, to } from '../data/route.ts';
import { agentOf, agents } from '../data/shared.ts';
import { Task } from '../tasks/task-page.tsx';
import { TaskList } from '../tasks/tasks-page.tsx';
import { Labelled } from '../ui/fold.tsx';
import { Icon } from '../ui/icon.tsx';
import { Scripted, TemporalLink } from '../ui/links.tsx';
import { LongText } from '../ui/long-text.tsx';
import { Pending } from '../ui/notices.tsx';
import { Facts, Page, Section } from '../ui/page.tsx';
import { Status } from '../ui/status.tsx';
import { TextForm } from '../ui/text-form.tsx';
import { Capabilities, mailOf } from './swarm-page.tsx';

export function AgentPage({ id, taskId }: { id: string; taskId?: string }) {
  const agent = agentOf(id);
  const error = agents.data.value ? new Error(`There is no agent "${id}".`) : agents.error.value;
  return (
    <Page
      title={agent?.name ?? id}
      above={{ name: 'Swarm', href: to.swarm() }}
      badges={
        <>
          {agent && <Status status={agent.status} />}
          <Scripted agent={agent} />
        </>
      }
      actions={agent && <TemporalLink agent={id} />}
    >
      {agent ? <Agent agent={agent} taskId={taskId} /> : <Pending error={error} />}
    </Page>
  );
}

function Agent({ agent, taskId }: { agent: AgentInfo; taskId?: string }) {
  const { id, kind, description, reported } = agent;

  async function send(draft: Draft) {
    const body = { taskData: taskDataIn(draft.text, kind), id: `task-${draft.id}` };
    go(to.agent(id, (await api.startTask(id, body)).id));
  }

  return (
    <>
      {description && <p class="lead">{description}</p>}
      <div class="row wrap">
        <div class="grow facts-beside">
          <Facts
            facts={{
              Kind: kind === 'hosted' ? 'Hosted' : 'Remote',
              Id: id,
              Mail: mailOf(agent),
              'Errors reported': reported?.errors,
            }}
          />
        </div>
        {kind === 'hosted' && (
          <>
            <a class="button" href={to.jobs({ agent: id })}>
              <Icon name="jobs" />
              Its jobs
            </a>
            <a class="button" href={to.newChat(id)}>
              <Icon name="chat" />
              Start a chat
            </a>
          </>
        )}
      </div>
      <Labelled label="Capabilities">
        <div class="row wrap">
          <Capabilities agent={agent} most={200} />
        </div>
      </Labelled>
      {reported?.status !== undefined && (
        <Labelled label="Last reported status">
          <LongText as="code" value={{ text: asText(reported.status) }} />
        </Labelled>
      )}
      <Section title="Send a task">
        <TextForm name={`task/${id}`} kind="code" label="Task" placeholder="What should it do?" verb="Send" send={send}>
          <span class="muted small grow">
            {kind === 'hosted' ? 'Text or JSON. It becomes a job.' : 'JSON as it is, or text as {"task": …}.'}
          </span>
        </TextForm>
      </Section>
      {taskId && <Task id={taskId} />}
      <Section title="Recent tasks" aside={<a href={to.tasks({ agent: id })}>See all</a>}>
        <TaskList query={{ agent: id }} limit={5} />
      </Section>
    </>
  );
}

/** As a pipeline's step would send it. */
function taskDataIn(text: string, kind: AgentInfo['kind']): unknown {
  const data = /^\s*([[{]|".*"\s*$)/s.test(text)
    ? parseJson(text, 'The task', 'To send it as text, put it in quotes.')
    : text;
  return typeof data === 'string' && kind === 'remote' ? { task: data } : data;
}
