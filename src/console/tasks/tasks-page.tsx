import { asText } from '../../protocol/json.ts';
import { REQUEST_STATUSES, type RequestStatus } from '../../protocol/resources.ts';
import { api } from '../api/api.ts';
import { type Query, to } from '../data/route.ts';
import { agentName } from '../data/shared.ts';
import { useLive } from '../live/live.ts';
import { Cause, Owner } from '../ui/cells.tsx';
import { Filters } from '../ui/filters.tsx';
import { Pending } from '../ui/notices.tsx';
import { Page } from '../ui/page.tsx';
import { cursorIn, Pager } from '../ui/paging.tsx';
import { Status } from '../ui/status.tsx';
import { Ago, Elapsed } from '../ui/time.tsx';

export function TasksPage({ query }: { query: Query }) {
  return (
    <Page title="Tasks">
      <Filters query={query} at={to.tasks} statuses={REQUEST_STATUSES} hasRemoteAgents />
      <TaskList query={query} />
    </Page>
  );
}

/** With a `limit`, it shows only the latest. */
export function TaskList({ query, limit }: { query: Query; limit?: number }) {
  const { agent, user, status, page } = query;
  const filter = { agent, user, status: status as RequestStatus, after: cursorIn(page), limit: limit ?? 25 };
  const { data, error } = useLive(JSON.stringify(filter), {
    load: (signal) => api.listTasks({ ...filter, order: 'desc' }, { signal }),
    when: ({ tasks }) => tasks.length > 0,
  });
  if (!data) return <Pending error={error} />;
  if (data.items.length === 0)
    return <p class="placeholder">No tasks. Other agents, pipelines and the swarm's page give them to agents.</p>;
  return (
    <>
      <table class="table">
        <thead>
          <tr>
            <th class="col-status">Status</th>
            <th>Task and result</th>
            <th class="col-name roomy">Agent</th>
            <th class="col-when not-phone">Started</th>
            <th class="col-number not-phone">Time</th>
          </tr>
        </thead>
        <tbody>
          {data.items.map((task) => (
            <tr key={task.id}>
              <td>
                <Status status={task.status} />
              </td>
              <td>
                <a class="title-link" href={to.task(task.id)}>
                  {task.task?.trim() || task.id}
                </a>
                {task.result !== undefined && (
                  <div class="muted small ellipsis">{asText(task.result).slice(0, 200)}</div>
                )}
                <Cause error={task.error} />
              </td>
              <td class="roomy">
                {agentName(task.agent)}
                <Owner user={task.user} />
              </td>
              <td class="muted not-phone">
                <Ago at={task.createdAt} />
              </td>
              <td class="col-number not-phone">
                <Elapsed from={task.createdAt} until={task.completedAt} />
              </td>
            </tr>
          ))}
        </tbody>
      </table>
      {!limit && <Pager trail={page} next={data.next} at={(trail) => to.tasks({ ...query, page: trail })} />}
    </>
  );
}
