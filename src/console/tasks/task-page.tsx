import { asText } from '../../protocol/json.ts';
import type { TaskInfo } from '../../protocol/resources.ts';
import { api } from '../api/api.ts';
import { useAction } from '../data/action.ts';
import { lastSeen, to } from '../data/route.ts';
import { agentName, inbox } from '../data/shared.ts';
import { Approval } from '../inbox/approval.tsx';
import { Question } from '../inbox/question.tsx';
import { useLive } from '../live/live.ts';
import { Button } from '../ui/button.tsx';
import { Labelled } from '../ui/fold.tsx';
import { TemporalLink } from '../ui/links.tsx';
import { LongText } from '../ui/long-text.tsx';
import { ErrorMessage, Pending } from '../ui/notices.tsx';
import { Page, Section } from '../ui/page.tsx';
import { Status } from '../ui/status.tsx';
import { Elapsed } from '../ui/time.tsx';
import { Waiting } from '../ui/waiting.tsx';

export function TaskPage({ id }: { id: string }) {
  return (
    <Page title={id} above={{ name: 'Tasks', href: lastSeen('tasks') }}>
      <Task id={id} />
    </Page>
  );
}

export function Task({ id }: { id: string }) {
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
            <a href={to.agent(task.agent)}>{agentName(task.agent)}</a> ·{' '}
            <Elapsed from={task.createdAt} until={task.completedAt} />
          </span>
          {task.jobId && <a href={to.job(task.jobId)}>Open its job</a>}
          {task.status === 'running' && (
            <Button kind="quiet" icon="close" onClick={() => cancelling.run(() => api.cancelTask(id))}>
              Cancel
            </Button>
          )}
        </div>
        {task.task && (
          <Labelled label="Asked">
            <LongText as="plain" value={{ text: task.task }} />
          </Labelled>
        )}
        {task.waitingFor && !asking && <Waiting on={task.waitingFor} agent={task.agent} />}
        {asking && <Question job={asking} />}
        {approvals
          .filter(({ jobId }) => asking && jobId === asking.id)
          .map((approval) => (
            <Approval key={approval.id} approval={approval} />
          ))}
        <ErrorMessage error={cancelling.error ?? task.error} />
        {result && (
          <Labelled label="Result">
            <LongText as="result" value={result} />
          </Labelled>
        )}
      </div>
    </Section>
  );
}
