import { isFinal } from '../../protocol/job.ts';
import type { JobSummary } from '../../protocol/views.ts';
import { api } from '../api/api.ts';
import { to } from '../data/route.ts';
import { agentName } from '../data/shared.ts';
import { useApprovals } from '../inbox/approval.tsx';
import { useLive } from '../live/live.ts';
import { Copy } from '../ui/copy.tsx';
import { tokensInFull } from '../ui/format.ts';
import { Origin, TemporalLink } from '../ui/links.tsx';
import { LongText } from '../ui/long-text.tsx';
import { ErrorMessage, Pending } from '../ui/notices.tsx';
import { Facts, Page, Section } from '../ui/page.tsx';
import { Status } from '../ui/status.tsx';
import { Ago, Elapsed } from '../ui/time.tsx';
import { JobControls } from './job-controls.tsx';
import { Timeline } from './timeline.tsx';

export function JobPage({ id }: { id: string }) {
  const { data: job, error } = useLive<JobSummary>(id, {
    load: (signal) => api.getJobSummary(id, { signal }),
    when: ({ jobs }) => jobs.includes(id),
  });
  return (
    <Page
      title={id}
      above={{ name: 'Jobs', href: to.jobs() }}
      badges={job && <Status status={job.status} />}
      actions={job && <TemporalLink workflowId={job.workflowId} />}
    >
      {job ? <Job job={job} /> : <Pending error={error} />}
    </Page>
  );
}

function Job({ job }: { job: JobSummary }) {
  const approvals = useApprovals({ job: job.id });
  const { result } = job;
  return (
    <>
      <div class="lead">
        <LongText as="plain" value={job.task} />
      </div>
      <Facts
        facts={{
          Agent: <a href={to.agent(job.agent)}>{agentName(job.agent)}</a>,
          From: <Origin of={job} />,
          Started: <Ago at={job.createdAt} />,
          Time: <Elapsed from={job.createdAt} until={job.completedAt} />,
          Tokens: tokensInFull(job.usage),
        }}
      />
      <ErrorMessage error={job.error} />
      {!isFinal(job.status) && (
        <div class="card job-card">
          <JobControls job={job} approvals={approvals} />
        </div>
      )}
      <Timeline job={job} />
      {result && (
        <Section title="Result" aside={!result.ref && <Copy text={result.text} label="Copy the result" />}>
          <div class="card roomy-card">
            {result.text ? <LongText as="markdown" value={result} /> : <p class="muted">The result is empty.</p>}
          </div>
        </Section>
      )}
    </>
  );
}
