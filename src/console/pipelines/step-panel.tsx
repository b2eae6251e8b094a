import { useSignal } from '@preact/signals';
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
import { Status, StatusMark } from '../ui/status.tsx';
import { Elapsed } from '../ui/time.tsx';
import { Toggle } from '../ui/toggle.tsx';
import { Waiting } from '../ui/waiting.tsx';
import { Progress, statusOf } from './graph.tsx';

export function StepPanel({ runId, step }: { runId: string; step: StepNode }) {
  const onlyFailed = useSignal(false);
  const status = onlyFailed.value ? 'failed' : undefined;
  const { data, error, showMore } = useList<StepDetail>(
    `${step.id}/${status}`,
    async (pages, signal) => {
      const read = (after?: string) =>
        api.listStepItems(runId, { step: step.id, status, limit: 50, after }, { signal });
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
  const only = step.progress ? undefined : data?.items[0];
  const tries = only?.tries ?? 0;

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
          Task: !step.jobId && only?.taskId && <a href={to.task(only.taskId)}>Open its task</a>,
          'Nested run': step.runId && <a href={to.run(step.runId)}>Open its graph</a>,
        }}
      />
      {step.waitingFor && <Waiting on={step.waitingFor} />}
      <ErrorMessage error={step.error} />
      {!data && <Pending error={error} />}
      {step.progress && (
        <Section
          title="Items"
          aside={
            (step.progress.failed > 0 || onlyFailed.value) && <Toggle label="Only the failed" state={onlyFailed} />
          }
        >
          <Progress {...step.progress} />
          <ul class="items">
            {data?.items.map((item) => (
              <Item key={item.index} item={item} isOver={step.status !== 'running'} />
            ))}
          </ul>
          <More list={{ hasMore: data?.next !== undefined }} onClick={showMore} />
        </Section>
      )}
      {data?.response && (
        <Section title="Response">
          <div class="card">
            <LongText as="result" value={data.response} loadWhole={loadWhole} />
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
  item: { index, label, status, tries, needsPerson, error, result, jobId, runId, taskId },
  isOver,
}: {
  item: StepItem;
  isOver: boolean;
}) {
  const href = jobId ? to.job(jobId) : runId ? to.run(runId) : taskId && to.task(taskId);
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
      {result && <p class="small muted clamp item-result">{result}</p>}
      {error && <p class="small item-error">{error}</p>}
    </li>
  );
}
