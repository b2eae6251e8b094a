import type { ComponentChildren } from 'preact';
import type { JobSummary } from '../../protocol/views.ts';
import { api } from '../api/api.ts';
import { to } from '../data/route.ts';
import { agentName, inbox, inboxCount } from '../data/shared.ts';
import { readList, useList } from '../live/live.ts';
import { Collapsible } from '../ui/fold.tsx';
import { Avatar, Origin, TemporalLink } from '../ui/links.tsx';
import { Empty, ErrorMessage, Pending } from '../ui/notices.tsx';
import { Page } from '../ui/page.tsx';
import { More } from '../ui/paging.tsx';
import { Ago } from '../ui/time.tsx';
import { Approval, describeDecision } from './approval.tsx';
import { Question } from './question.tsx';

export function InboxPage() {
  const data = inbox.data.value;
  return (
    <Page title="Inbox" badges={inboxCount.value && <span class="count">{inboxCount.value}</span>}>
      {!data && <Pending error={inbox.error.value} />}
      {data && !inboxCount.value && (
        <Empty icon="inbox" title="Nothing needs you">
          <p>When a worker has a question, or a skill needs approval, it waits here for as long as you take.</p>
        </Empty>
      )}
      {data && (
        <div class="stack reading">
          <ErrorMessage error={inbox.error.value} />
          {entriesOf(data)}
          <More list={data} onClick={inbox.showMore} />
        </div>
      )}
      <Collapsible class="reading" summary="Recent decisions">
        <Decisions />
      </Collapsible>
    </Page>
  );
}

function Decisions() {
  const { data, error, showMore } = useList(
    'decisions',
    (pages, signal) =>
      readList(pages, (after) => api.listApprovals({ status: 'decided', order: 'desc', limit: 20, after }, { signal })),
    { when: ({ work }) => work },
  );
  if (!data) return <Pending error={error} />;
  return (
    <>
      {data.items.length === 0 && <p class="placeholder">No approval has been decided yet.</p>}
      {data.items.map((approval) => (
        <div key={approval.id} class="row wrap small">
          <code>{approval.name}</code>
          <span class="grow">{describeDecision(approval)}</span>
          {approval.jobId ? <a href={to.job(approval.jobId)}>Open its job</a> : <Origin of={approval} />}
          <span class="muted">
            <Ago at={approval.decidedAt ?? approval.createdAt} />
          </span>
        </div>
      ))}
      <More list={data} onClick={showMore} />
    </>
  );
}

/** Oldest first, so that a new one never moves the one that is being answered. */
function entriesOf({ jobs, questions, approvals }: NonNullable<typeof inbox.data.value>) {
  const entries = [
    ...approvals.map((approval) => ({
      key: approval.id,
      at: approval.createdAt,
      from: approval,
      job: jobs.find(({ id }) => id === approval.jobId),
      children: <Approval approval={approval} />,
    })),
    ...questions.map((job) => ({
      key: job.id,
      at: job.pendingQuestion?.askedAt ?? job.createdAt,
      from: job,
      job,
      children: <Question job={job} />,
    })),
  ];
  return entries.sort((a, b) => a.at - b.at).map(({ key, ...entry }) => <Entry key={key} {...entry} />);
}

interface Props {
  at: number;
  from: { agent: string; chatId?: string; runId?: string };
  job?: JobSummary;
  children: ComponentChildren;
}

function Entry({ at, from, job, children }: Props) {
  const name = agentName(from.agent);
  return (
    <article class="card stack entry">
      <div class="row">
        <Avatar name={name} />
        <strong class="ellipsis entry-fact">{name}</strong>
        <span class="grow small row">
          <Origin of={job ?? from} />
        </span>
        <span class="muted small number entry-fact">
          <Ago at={at} />
        </span>
        {job && <TemporalLink workflowId={job.workflowId} isShort />}
      </div>
      {job && (
        <a class="title-link clamp" href={to.job(job.id)}>
          {job.task.text}
        </a>
      )}
      {children}
    </article>
  );
}
