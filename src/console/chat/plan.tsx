import { type Plan, tasksOf } from '../../protocol/plan.ts';
import { cut } from '../../protocol/text.ts';
import { Section } from '../ui/page.tsx';
import { StatusMark } from '../ui/status.tsx';

const MARKS = { planned: 'pending', ongoing: 'running', completed: 'completed' } as const;

export function PlanList({ plan }: { plan: Plan }) {
  const tasks = tasksOf(plan);
  if (tasks.length === 0) return null;
  const done = tasks.filter(([, { status }]) => status === 'completed').length;
  return (
    <Section
      title="Plan"
      aside={
        <span class="muted small">
          {done} of {tasks.length} done
        </span>
      }
    >
      <div class="card">
        <Tasks plan={plan} />
      </div>
    </Section>
  );
}

function Tasks({ plan }: { plan: Plan }) {
  return (
    <ul class="plan">
      {Object.entries(plan).map(([id, { description, summary, status, subtasks }]) => (
        <li key={id} class={status}>
          <StatusMark status={MARKS[status]} label={status} />
          <div class="grow">
            <span title={summary && cut(summary)}>{cut(description)}</span>
            {subtasks && <Tasks plan={subtasks} />}
          </div>
        </li>
      ))}
    </ul>
  );
}
