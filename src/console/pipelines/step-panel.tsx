import { asText } from '../../protocol/json.ts';
import type { StepDetail, StepItem, StepNode } from '../../protocol/views.ts';
import { api } from '../api/api.ts';
import { to } from '../data/route.ts';
import { useList } from '../live/live.ts';
import { Icon } from '../ui/icon.tsx';
import { TemporalLink } from '../ui/links.tsx';
import { LongText } from '../ui/long-text.tsx';
import { ErrorMessage, Pending } from '../ui/notices.tsx';
import { Facts, Section } from '../ui/page.tsx';
import { More } from '../ui/paging.tsx';
import { Status, StatusMark, Waiting } from '../ui/status.tsx';
import { Elapsed } from '../ui/time.tsx';
import { Progress, statusOf } from './graph.tsx';

/** An agent's reply is either data or prose. */
export function formatOf({ text }: { text: string }): 'code' | 'markdown' {
  return /^[[{]/.test(text) ? 'code' : 'markdown';
}

export function StepPanel({ runId, step }: { runId: string; step: StepNode }) {
  const { data, error, showMore } = useList<StepDetail>(
    step.id,
    async (pages, signal) => {
      const read = (after?: string) => api.listStepItems(runId, { step: step.id, limit: 50, after }, { signal });
      let detail = await read();
      for (let page = 1; page < pages && detail.next; page++) {
        const { items, next } = await read(detail.next);
        detail = { ...detail, items: [...detail.items, ...items], next };
      }
      return detail;
    },
    { when: ({ runs }) => runs.includes(runId) },
  );
  const loadWhole = async () => asText((await api.getRun(runId)).steps[step.id]?.response?.content ?? null);
  const tries = step.progress ? 0 : (data?.items[0]?.tries ?? 0);

  return (
    <aside class="panel" aria-label={`Step ${step.id}`} tabIndex={0}>
      <div class="row">
        <h2 class="ellipsis">{step.id}</h2>
        <Status status={statusOf(step)} />
        <span class="grow" />
        {step.workflowId && <TemporalLink workflowId={step.workflowId} isShort />}
        <a class="button quiet square" href={to.run(runId)} aria-label="Close the step">
          <Icon name="close" />
        </a>
      </div>
      <Facts
        facts={{
          Asks: step.target,
          Time: step.startedAt && <Elapsed from={step.startedAt} until={step.completedAt} />,
          After: step.needs.join(', '),
          Tries: tries > 1 && tries,
          Job: step.jobId && <a href={to.job(step.jobId)}>Open its timeline</a>,
          'Nested run': step.runId && <a href={to.run(step.runId)}>Open its graph</a>,
        }}
      />
      {step.waitingFor && <Waiting on={step.waitingFor} />}
      <ErrorMessage error={step.error} />
      {!data && <Pending error={error} />}
      {data && step.progress && (
        <Section title="Items">
          <Progress {...step.progress} />
          <ul class="items">
            {data.items.map((item) => (
              <Item key={item.index} item={item} isOver={step.status !== 'running'} />
            ))}
          </ul>
          <More list={{ hasMore: data.next !== undefined }} onClick={showMore} />
        </Section>
      )}
      {data?.response && (
        <Section title="Response">
          <div class={formatOf(data.response) === 'markdown' ? 'card' : ''}>
            <LongText as={formatOf(data.response)} value={data.response} loadWhole={loadWhole} />
          </div>
        </Section>
      )}
      {data && (
        <Section title="Definition">
          <LongText as="code" value={data.definition} />
        </Section>
      )}
    </aside>
  );
}

function Item({
  item: { index, label, status, tries, needsPerson, error, jobId, runId },
  isOver,
}: {
  item: StepItem;
  isOver: boolean;
}) {
  const href = jobId ? to.job(jobId) : runId && to.run(runId);
  const wasCutOff = isOver && (status === 'running' || status === 'resting');
  const name = label || `Item ${index}`;
  return (
    <li>
      <div class="row">
        <StatusMark status={wasCutOff ? 'cancelled' : needsPerson ? 'waiting_for_input' : status} />
        <span class="ellipsis grow">
          {href ? (
            <a class="title-link" href={href}>
              {name}
            </a>
          ) : (
            name
          )}
        </span>
        <span class="muted small number">{tries > 1 ? `${tries} tries` : `#${index}`}</span>
      </div>
      {error && <p class="small item-error">{error}</p>}
    </li>
  );
}
