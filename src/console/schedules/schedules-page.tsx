import { useSignal } from '@preact/signals';
import type { ScheduleInfo } from '../../protocol/resources.ts';
import { api } from '../api/api.ts';
import { type Query, to } from '../data/route.ts';
import { agentName, hostedAgents } from '../data/shared.ts';
import { readList, useList } from '../live/live.ts';
import { DeleteButton } from '../ui/delete-button.tsx';
import { Filters } from '../ui/filters.tsx';
import { Collapsible } from '../ui/fold.tsx';
import { Origin } from '../ui/links.tsx';
import { LongText } from '../ui/long-text.tsx';
import { Empty, ErrorMessage, Pending } from '../ui/notices.tsx';
import { Facts, Page } from '../ui/page.tsx';
import { More } from '../ui/paging.tsx';
import { TextForm } from '../ui/text-form.tsx';
import { Ago } from '../ui/time.tsx';

export function SchedulesPage({ query }: { query: Query }) {
  const { agent, user } = query;
  const { data, error, showMore } = useList(JSON.stringify(query), (pages, signal) =>
    readList(pages, (after) => api.listSchedules({ agent, user, order: 'desc', limit: 25, after }, { signal })),
  );
  return (
    <Page title="Schedules">
      <Filters query={query} at={to.schedules} />
      <Collapsible summary="New schedule">
        <NewSchedule />
      </Collapsible>
      {!data && <Pending error={error} />}
      {data?.items.length === 0 && (
        <Empty icon="calendar" title="No schedules">
          <p>A schedule starts a job at set times. A pipeline's own schedule is on that pipeline's page.</p>
        </Empty>
      )}
      {data?.items.map((schedule) => (
        <Schedule key={schedule.id} schedule={schedule} />
      ))}
      <More list={data} onClick={showMore} />
    </Page>
  );
}

function Schedule({ schedule }: { schedule: ScheduleInfo }) {
  const { id, task, cron, timezone, nextTimes, lastFiredAt, lastJobId } = schedule;
  const [next] = nextTimes;
  return (
    <article class="card stack">
      <div class="row">
        <div class="grow">
          <LongText as="plain" value={{ text: task }} />
        </div>
        <DeleteButton label="Delete this schedule" verb="Delete" work={() => api.deleteSchedule(id)}>
          It starts no more jobs. Those that it has started go on.
        </DeleteButton>
      </div>
      <Facts
        facts={{
          When: cron ? `${cron} (${timezone})` : 'Once',
          Next: next === undefined ? 'Never' : new Date(next).toLocaleString(),
          Last: lastFiredAt && lastJobId && (
            <a href={to.job(lastJobId)}>
              <Ago at={lastFiredAt} />
            </a>
          ),
          Agent: agentName(schedule.agent),
          User: schedule.user,
          'Reports to': schedule.chatId && <Origin of={schedule} />,
        }}
      />
      <ErrorMessage error={schedule.error} />
    </article>
  );
}

function NewSchedule() {
  const chosen = useSignal<string>();
  const cron = useSignal('0 9 * * mon-fri');
  const agent = chosen.value ?? hostedAgents.value?.[0]?.id;
  const { timeZone: timezone } = Intl.DateTimeFormat().resolvedOptions();
  return (
    <>
      <div class="filters">
        <select
          name="agent"
          aria-label="Agent to schedule"
          value={agent}
          onChange={({ currentTarget }) => {
            chosen.value = currentTarget.value;
          }}
        >
          {hostedAgents.value?.map(({ id, name }) => (
            <option key={id} value={id}>
              {name}
            </option>
          ))}
        </select>
        <input
          type="text"
          name="cron"
          aria-label="Cron expression"
          value={cron.value}
          onInput={({ currentTarget }) => {
            cron.value = currentTarget.value;
          }}
        />
        <span class="muted small">Minute, hour, day, month and weekday, in {timezone}</span>
      </div>
      <TextForm
        name="schedule"
        label="Task to schedule"
        placeholder="What should each job do?"
        verb="Schedule"
        send={({ text, id }) =>
          api.createSchedule({ id: `schedule-${id}`, agent, task: text, cron: cron.value, timezone })
        }
      />
    </>
  );
}
