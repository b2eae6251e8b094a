import { api } from '../api/api.ts';
import { useAction } from '../data/action.ts';
import { go, type Route, to } from '../data/route.ts';
import { hostedAgents, isOperator } from '../data/shared.ts';
import { readList, useList } from '../live/live.ts';
import { Button } from '../ui/button.tsx';
import { count } from '../ui/format.ts';
import { Icon } from '../ui/icon.tsx';
import { TemporalLink } from '../ui/links.tsx';
import { Empty, ErrorMessage, Pending } from '../ui/notices.tsx';
import { Page } from '../ui/page.tsx';
import { More } from '../ui/paging.tsx';
import { examplePipeline } from './example.ts';
import { RunList } from './run-list.tsx';

export function PipelinesPage({ query }: { query: Route['query'] }) {
  const { data, error, showMore } = useList('pipelines', (pages, signal) =>
    readList(pages, (after) => api.listPipelines({ limit: 24, after }, { signal })),
  );
  return (
    <Page title="Pipelines" actions={<TemporalLink />}>
      {!data && <Pending error={error} />}
      {data?.items.length === 0 && <NoPipelines />}
      {!!data?.items.length && (
        <div class="tiles">
          {data.items.map(({ name, description, steps, schedule }) => (
            <a key={name} class="card tile" href={to.pipeline(name)}>
              <span class="row">
                <span class="avatar">
                  <Icon name="pipeline" />
                </span>
                <strong class="ellipsis">{name}</strong>
              </span>
              <span class="muted clamp grow">{description?.slice(0, 300)}</span>
              <span class="row wrap">
                <span class="tag">{count(steps.length, 'step')}</span>
                {schedule && <span class="tag">{schedule.cron}</span>}
              </span>
            </a>
          ))}
        </div>
      )}
      <More list={data} onClick={showMore} />
      {data && <RunList query={query} />}
    </Page>
  );
}

function NoPipelines() {
  const action = useAction();
  const agent = hostedAgents.value?.find(({ status }) => status === 'online');

  async function saveExample(agentId: string) {
    const example = examplePipeline(agentId);
    await api.savePipeline(example.name, example);
    go(to.pipeline(example.name));
  }

  return (
    <Empty icon="pipeline" title="No pipelines yet">
      <p>
        A pipeline is a list of steps, each asking an agent. Save yours with <code>evercrew pipelines save FILE</code>.
      </p>
      {agent && isOperator.value && (
        <Button
          kind="primary"
          icon="plus"
          isDisabled={action.isBusy}
          onClick={() => action.run(() => saveExample(agent.id))}
        >
          Add an example
        </Button>
      )}
      <ErrorMessage error={action.error} />
    </Empty>
  );
}
