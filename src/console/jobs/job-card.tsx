import type { ApprovalInfo } from '../../protocol/resources.ts';
import type { JobSummary } from '../../protocol/views.ts';
import { to } from '../data/route.ts';
import { Collapsible } from '../ui/fold.tsx';
import { tokensAndCost, tokensInFull } from '../ui/format.ts';
import { TemporalLink } from '../ui/links.tsx';
import { LongText } from '../ui/long-text.tsx';
import { ErrorMessage } from '../ui/notices.tsx';
import { Status } from '../ui/status.tsx';
import { Elapsed } from '../ui/time.tsx';
import { JobControls } from './job-controls.tsx';

export function JobCard({ job, approvals }: { job: JobSummary; approvals: ApprovalInfo[] }) {
  return (
    <article class="card job-card">
      <div class="row">
        <Status status={job.status} />
        <span class="muted small grow job-figures">
          <Elapsed from={job.createdAt} until={job.completedAt} /> ·{' '}
          <span title={tokensInFull(job.usage)}>{tokensAndCost(job.usage)}</span>
        </span>
        <TemporalLink workflowId={job.workflowId} isShort />
      </div>
      <a class="title-link clamp" href={to.job(job.id)}>
        {job.task.text}
      </a>
      <JobControls job={job} approvals={approvals} />
      <ErrorMessage error={job.error} />
      {job.result && (
        <Collapsible summary="Result">
          <LongText as="markdown" value={job.result} />
        </Collapsible>
      )}
    </article>
  );
}
