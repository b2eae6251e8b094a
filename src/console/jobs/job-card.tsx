import type { ApprovalInfo } from '../../protocol/resources.ts';
import type { JobSummary } from '../../protocol/views.ts';
import { to } from '../data/route.ts';
import { agentName } from '../data/shared.ts';
import { Files } from '../ui/files.tsx';
import { Collapsible } from '../ui/fold.tsx';
import { tokensAndCost, tokensInFull } from '../ui/format.ts';
import { TemporalLink } from '../ui/links.tsx';
import { ErrorMessage } from '../ui/notices.tsx';
import { Status } from '../ui/status.tsx';
import { Elapsed } from '../ui/time.tsx';
import { JobControls } from './job-controls.tsx';
import { JobOutcome } from './job-outcome.tsx';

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
      {job.chatAgent && <span class="muted small">By the specialist {agentName(job.agent)}</span>}
      <JobControls job={job} approvals={approvals} />
      <ErrorMessage error={job.error} />
      <JobOutcome job={job} frame={(title, content) => <Collapsible summary={title}>{content}</Collapsible>} />
      <Files files={job.files} />
    </article>
  );
}
