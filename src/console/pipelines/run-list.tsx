import { REQUEST_STATUSES, type RequestStatus } from '../../protocol/resources.ts';
import { api } from '../api/api.ts';
import { type Route, to } from '../data/route.ts';
import { useLive } from '../live/live.ts';
import { Cause } from '../ui/cells.tsx';
import { Pending } from '../ui/notices.tsx';
import { Section } from '../ui/page.tsx';
import { cursorIn, Pager } from '../ui/paging.tsx';
import { Status, StatusFilter } from '../ui/status.tsx';
import { Ago, Elapsed } from '../ui/time.tsx';
import { Progress, statusOfRun } from './graph.tsx';

/** The runs of one pipeline, or of all. */
export function RunList({ pipeline, query: { status, page } }: { pipeline?: string; query: Route['query'] }) {
  const query = { pipeline, status: status as RequestStatus | undefined, after: cursorIn(page) };
  const { data, error } = useLive(JSON.stringify(query), {
    load: (signal) => api.listRunSummaries({ ...query, order: 'desc', limit: 20 }, { signal }),
    when: ({ runs }) => runs.length > 0,
  });
  const at = (chosen: Route['query']) => (pipeline ? to.pipeline(pipeline, chosen) : to.pipelines(chosen));
  const filter = <StatusFilter statuses={REQUEST_STATUSES} chosen={status} at={(each) => at({ status: each })} />;
  return (
    <Section title="Runs" aside={(status || !!data?.items.length) && filter}>
      {!data && <Pending error={error} />}
      {data?.items.length === 0 && <p class="placeholder">{status ? 'No run matches.' : 'No runs yet.'}</p>}
      {!!data?.items.length && (
        <table class="table">
          <thead>
            <tr>
              <th class="col-status">Status</th>
              <th>Run</th>
              <th class="col-origin roomy">Steps</th>
              <th class="col-when not-phone">Started</th>
              <th class="col-number not-phone">Time</th>
            </tr>
          </thead>
          <tbody>
            {data.items.map((run) => (
              <tr key={run.id}>
                <td>
                  <Status status={statusOfRun(run)} />
                </td>
                <td>
                  <a class="title-link" href={to.run(run.id)}>
                    {run.pipeline} <span class="muted id">{run.id}</span>
                  </a>
                  <Cause error={run.error} />
                </td>
                <td class="roomy">
                  <Progress total={run.stepCount.total} completed={run.stepCount.done} />
                </td>
                <td class="muted not-phone">
                  <Ago at={run.createdAt} />
                </td>
                <td class="col-number not-phone">
                  <Elapsed from={run.createdAt} until={run.completedAt} />
                </td>
              </tr>
            ))}
          </tbody>
        </table>
      )}
      <Pager trail={page} next={data?.next} at={(trail) => at({ status, page: trail })} />
    </Section>
  );
}
