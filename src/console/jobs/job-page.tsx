import type { JobSummary } from '../../protocol/views.ts';
import { api } from '../api/api.ts';
import { lastSeen, to } from '../data/route.ts';
import { agentName } from '../data/shared.ts';
import { useApprovals } from '../inbox/approval.tsx';
import { useLive } from '../live/live.ts';
import { Timeline } from '../timeline/timeline.tsx';
import { Files } from '../ui/files.tsx';
import { Collapsible, Labelled } from '../ui/fold.tsx';
import { tokensInFull } from '../ui/format.ts';
import { Origin, TemporalLink } from '../ui/links.tsx';
import { LongText } from '../ui/long-text.tsx';
import { ErrorMessage, Pending } from '../ui/notices.tsx';
import { Facts, Page, Section } from '../ui/page.tsx';
import { Status } from '../ui/status.tsx';
import { Ago, Elapsed } from '../ui/time.tsx';
import { JobControls } from './job-controls.tsx';
import { JobOutcome } from './job-outcome.tsx';

export function JobPage({ id }: { id: string }) {
  const { data: job, error } = useLive<JobSummary>(id, {
    load: (signal) => api.getJobSummary(id, { signal }),
    when: ({ jobs }) => jobs.includes(id),
  });
  return (
    <Page
      title={id}
      above={{ name: 'Jobs', href: lastSeen('jobs') }}
      badges={job && <Status status={job.status} />}
      actions={job && <TemporalLink workflowId={job.workflowId} />}
    >
      {job ? <Job job={job} /> : <Pending error={error} />}
    </Page>
  );
}

function Job({ job }: { job: JobSummary }) {
  const approvals = useApprovals({ job: job.id });
  return (
    <>
      <div class="lead">
        <LongText as="plain" value={job.task} />
      </div>
      <Files files={job.inputFiles} />
      <Facts
        facts={{
          Agent: <a href={to.agent(job.agent)}>{agentName(job.agent)}</a>,
          'Specialist of': job.chatAgent && agentName(job.chatAgent),
          User: job.user,
          From: <Origin of={job} />,
          Started: <Ago at={job.createdAt} />,
          Time: <Elapsed from={job.createdAt} until={job.completedAt} />,
          Tokens: tokensInFull(job.usage),
        }}
      />
      <ErrorMessage error={job.error} />
      <div class="card job-card controls">
        <JobControls job={job} approvals={approvals} />
      </div>
      <Timeline of={{ job: job.id }} startedAt={job.createdAt} endedAt={job.completedAt} />
      <JobOutcome
        job={job}
        frame={(title, content) => (
          <Section title={title}>
            <div class="card roomy-card">{content}</div>
          </Section>
        )}
      />
      <Files files={job.files} />
      <Collapsible summary="Questions, answers and steers in full">
        <Interactions id={job.id} />
      </Collapsible>
    </>
  );
}

function Interactions({ id }: { id: string }) {
  const { data, error } = useLive(id, { load: (signal) => api.getJob(id, { signal }), when: ({ work }) => work });
  if (!data) return <Pending error={error} />;
  return (
    <>
      {data.interactions.map(({ from, isSteer, text }, index) => (
        <Labelled key={index} label={from === 'worker' ? 'From the worker' : isSteer ? 'A steer' : 'To the worker'}>
          <LongText as="plain" value={{ text }} />
        </Labelled>
      ))}
      {data.error && (
        <Labelled label="Error">
          <LongText as="plain" value={{ text: data.error }} />
        </Labelled>
      )}
    </>
  );
}
