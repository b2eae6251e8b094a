import { isFinal, type JobStatus } from '../../protocol/job.ts';
import type { ApprovalInfo, ChatInfo } from '../../protocol/resources.ts';
import type { JobSummary } from '../../protocol/views.ts';
import { api } from '../api/api.ts';
import { to } from '../data/route.ts';
import { JobCard } from '../jobs/job-card.tsx';
import { type Listing, readList, useList } from '../live/live.ts';
import { ErrorMessage } from '../ui/notices.tsx';
import { Section } from '../ui/page.tsx';
import { More } from '../ui/paging.tsx';
import { PlanList } from './plan.tsx';

/** A chat's latest jobs, and any older ones that are at work: those first, then the queued, then the finished. */
export function useCrew(chat: string) {
  return useList<Listing<JobSummary>>(
    chat,
    async (pages, signal) => {
      const read = (status?: JobStatus) =>
        readList(pages, (after) => api.listJobSummaries({ chat, status, order: 'desc', limit: 20, after }, { signal }));
      const latest = await read();
      const atWork = latest.hasMore ? await Promise.all([read('running'), read('waiting_for_input')]) : [];
      const jobs = new Map([latest, ...atWork].flatMap(({ items }) => items).map((job) => [job.id, job]));
      const rank = ({ status }: JobSummary) => (isFinal(status) ? 2 : status === 'queued' ? 1 : 0);
      return { ...latest, items: [...jobs.values()].sort((a, b) => rank(a) - rank(b) || b.createdAt - a.createdAt) };
    },
    { when: ({ chats, jobs }, { items }) => chats.includes(chat) || items.some(({ id }) => jobs.includes(id)) },
  );
}

interface Props {
  chat: ChatInfo;
  crew: ReturnType<typeof useCrew>;
  approvals: ApprovalInfo[];
  isHidden: boolean;
}

export function Crew({ chat, crew: { data, error, showMore }, approvals, isHidden }: Props) {
  return (
    <aside class="panel" aria-label="Crew" tabIndex={0} hidden={isHidden}>
      <PlanList plan={chat.plan} />
      <Section
        title="Workers"
        aside={
          !!data?.items.length && (
            <a class="small" href={to.jobs({ chat: chat.id })}>
              See as a list
            </a>
          )
        }
      >
        <ErrorMessage error={error} />
        {data?.items.length === 0 && (
          <p class="placeholder">
            No workers yet. When the agent hands a task to one, you can follow, answer and steer it here.
          </p>
        )}
        {data?.items.map((job) => (
          <JobCard key={job.id} job={job} approvals={approvals.filter(({ jobId }) => jobId === job.id)} />
        ))}
        <More list={data} onClick={showMore} />
      </Section>
    </aside>
  );
}
