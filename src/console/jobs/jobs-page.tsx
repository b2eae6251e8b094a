import { JOB_STATUSES, type JobStatus } from '../../protocol/job.ts';
import type { JobSummary } from '../../protocol/views.ts';
import { api } from '../api/api.ts';
import { type Query, to } from '../data/route.ts';
import { agentName, chatTitle } from '../data/shared.ts';
import { useLive } from '../live/live.ts';
import { Cause, Owner } from '../ui/cells.tsx';
import { Filters, filterOf } from '../ui/filters.tsx';
import { tokens, tokensInFull } from '../ui/format.ts';
import { Icon } from '../ui/icon.tsx';
import { Origin, TemporalLink } from '../ui/links.tsx';
import { Empty, Indexing, Pending } from '../ui/notices.tsx';
import { Page } from '../ui/page.tsx';
import { Pager } from '../ui/paging.tsx';
import { Status } from '../ui/status.tsx';
import { Ago, Elapsed } from '../ui/time.tsx';

export function JobsPage({ query }: { query: Query }) {
  const { status, agent, chat, page } = query;
  const { data, error } = useLive(JSON.stringify(query), {
    load: (signal) => api.listJobSummaries({ ...filterOf(query), chat, status: status as JobStatus }, { signal }),
    when: ({ work }) => work,
  });
  return (
    <Page title="Jobs" actions={<TemporalLink agent={agent} />}>
      <Filters query={query} at={to.jobs} statuses={JOB_STATUSES} search="Search tasks and results" hasDates />
      {chat && (
        <div class="row">
          <a class="button chip" href={to.jobs({ ...query, chat: '', page: '' })} title="Show the jobs of all chats">
            <span class="ellipsis">Chat: {chatTitle(chat) ?? chat}</span>
            <Icon name="close" />
          </a>
        </div>
      )}
      <Indexing page={data} />
      {!data && <Pending error={error} />}
      {data?.items.length === 0 &&
        (Object.keys(query).length > 0 ? (
          <Empty icon="jobs" title="No job matches">
            <a class="button" href={to.jobs()}>
              Show all jobs
            </a>
          </Empty>
        ) : (
          <Empty icon="jobs" title="No jobs yet">
            <p>A job is a task that a worker does in the background. Chats, pipelines and other agents start them.</p>
            <a class="button" href={to.newChat()}>
              Start a chat
            </a>
          </Empty>
        ))}
      {!!data?.items.length && <JobTable jobs={data.items} />}
      <Pager trail={page} next={data?.next} at={(trail) => to.jobs({ ...query, page: trail })} />
    </Page>
  );
}

function JobTable({ jobs }: { jobs: JobSummary[] }) {
  return (
    <table class="table">
      <thead>
        <tr>
          <th class="col-status">Status</th>
          <th>Task</th>
          <th class="col-name roomy">Agent</th>
          <th class="col-origin roomy">From</th>
          <th class="col-when not-phone">Started</th>
          <th class="col-number not-phone">Time</th>
          <th class="col-number roomy">Tokens</th>
        </tr>
      </thead>
      <tbody>
        {jobs.map((job) => (
          <tr key={job.id}>
            <td>
              <Status status={job.status} />
            </td>
            <td>
              <a class="title-link" href={to.job(job.id)}>
                {job.task.text.slice(0, 200).trim() || job.id}
              </a>
              <Cause error={job.error} />
            </td>
            <td class="roomy">
              {agentName(job.agent)}
              <Owner user={job.user} />
            </td>
            <td class="roomy">
              <Origin of={job} />
            </td>
            <td class="muted not-phone">
              <Ago at={job.createdAt} />
            </td>
            <td class="col-number not-phone">
              <Elapsed from={job.createdAt} until={job.completedAt} />
            </td>
            <td class="col-number roomy" title={tokensInFull(job.usage)}>
              {tokens(job.usage)}
            </td>
          </tr>
        ))}
      </tbody>
    </table>
  );
}
