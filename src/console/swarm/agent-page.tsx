import { parseExactJson } from '../../protocol/exact-json.ts';
import { asText } from '../../protocol/json.ts';
import type { AgentInfo, TaskInfo } from '../../protocol/resources.ts';
import { api } from '../api/api.ts';
import { useAction } from '../data/action.ts';
import type { Draft } from '../data/drafts.ts';
import { go, to } from '../data/route.ts';
import { agentOf, agents, inbox } from '../data/shared.ts';
import { Approval } from '../inbox/approval.tsx';
import { Question } from '../inbox/question.tsx';
import { useLive } from '../live/live.ts';
import { formatOf } from '../pipelines/step-panel.tsx';
import { Button } from '../ui/button.tsx';
import { Labelled } from '../ui/fold.tsx';
import { Icon } from '../ui/icon.tsx';
import { Scripted, TemporalLink } from '../ui/links.tsx';
import { LongText } from '../ui/long-text.tsx';
import { ErrorMessage, Pending } from '../ui/notices.tsx';
import { Facts, Page, Section } from '../ui/page.tsx';
import { Status, Waiting } from '../ui/status.tsx';
import { TextForm } from '../ui/text-form.tsx';
import { Elapsed } from '../ui/time.tsx';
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
    </>
  );
}

/** As a pipeline's step would send it. */
function taskDataIn(text: string, kind: AgentInfo['kind']): unknown {
  try {
    if (/^\s*[[{]/.test(text)) return parseExactJson(text);
  } catch {}
  return kind === 'hosted' ? text : { task: text };
}

function Task({ id }: { id: string }) {
  const { data: task, error } = useLive<TaskInfo>(id, {
    load: (signal) => api.getTask(id, { signal }),
    when: ({ tasks, work }) => work || tasks.includes(id),
    isFinal: ({ status }) => status !== 'running',
  });
  const cancelling = useAction();
  if (!task) return <Pending error={error} />;

  const { jobs = [], approvals = [] } = inbox.data.value ?? {};
  const asking = jobs.find((job) => job.id === task.jobId);
  const result = task.result === undefined ? undefined : { text: asText(task.result) };
  return (
    <Section title="The task" aside={<TemporalLink workflowId={task.workflowId} />}>
      <div class="card stack">
        <div class="row">
          <Status status={asking ? asking.status : task.status} />
          <span class="muted small grow">
            <Elapsed from={task.createdAt} until={task.completedAt} />
          </span>
          {task.jobId && <a href={to.job(task.jobId)}>Open its job</a>}
          {task.status === 'running' && (
            <Button kind="quiet" icon="close" onClick={() => cancelling.run(() => api.cancelTask(id))}>
              Cancel
            </Button>
          )}
        </div>
        {task.waitingFor && !asking && <Waiting on={task.waitingFor} />}
        {asking && <Question job={asking} />}
        {approvals
          .filter(({ jobId }) => asking && jobId === asking.id)
          .map((approval) => (
            <Approval key={approval.id} approval={approval} />
          ))}
        <ErrorMessage error={cancelling.error ?? task.error} />
        {result && <LongText as={formatOf(result)} value={result} />}
      </div>
    </Section>
  );
}
