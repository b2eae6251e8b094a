import type { PipelineInfo, StepDefinition } from '../../protocol/pipeline.ts';
import { needsOf, pathsOf } from '../../protocol/pipeline-graph.ts';
import { pipelineAgent } from '../../protocol/temporal.ts';
import { type StepNode, targetOf } from '../../protocol/views.ts';
import { api } from '../api/api.ts';
import type { Draft } from '../data/drafts.ts';
import { parseJson } from '../data/json.ts';
import { go, lastSeen, type Route, to } from '../data/route.ts';
import { useLive } from '../live/live.ts';
import { Collapsible } from '../ui/fold.tsx';
import { count } from '../ui/format.ts';
import { TemporalLink } from '../ui/links.tsx';
import { LongText } from '../ui/long-text.tsx';
import { ErrorMessage, Pending } from '../ui/notices.tsx';
import { Facts, Page, Section } from '../ui/page.tsx';
import { TextForm } from '../ui/text-form.tsx';
import { Ago } from '../ui/time.tsx';
import { exampleInput } from './example.ts';
import { Graph } from './graph.tsx';
import { RunList } from './run-list.tsx';

export function PipelinePage({ name, query }: { name: string; query: Route['query'] }) {
  const { data, error } = useLive(name, { load: (signal) => api.getPipeline(name, { signal }) });
  return (
    <Page
      title={name}
      above={{ name: 'Pipelines', href: lastSeen('pipelines') }}
      actions={<TemporalLink agent={pipelineAgent(name)} />}
    >
      {data ? <Pipeline pipeline={data} /> : <Pending error={error} />}
      {(data || error) && <RunList pipeline={name} query={query} />}
    </Page>
  );
}

function Pipeline({ pipeline: { updatedAt, scheduleError, nextTimes, ...definition } }: { pipeline: PipelineInfo }) {
  const { name, description, steps, schedule } = definition;
  const nodes = steps.map(
    (step): StepNode => ({ id: step.id, status: 'pending', needs: needsOf(step), target: targetOf(step) }),
  );

  async function start({ text, id }: Draft) {
    const run = await api.startRun(name, { input: parseJson(text.trim() || '{}', 'The input'), id: `run-${id}` });
    go(to.run(run.id));
  }

  return (
    <>
      {description && (
        <div class="lead">
          <LongText as="plain" value={{ text: description }} />
        </div>
      )}
      <Facts
        facts={{
          Steps: steps.length,
          Schedule: schedule && `${schedule.cron} (${schedule.timezone ?? 'UTC'})`,
          'Next run': nextTimes?.[0] === undefined ? undefined : new Date(nextTimes[0]).toLocaleString(),
          Saved: <Ago at={updatedAt} />,
        }}
      />
      <ErrorMessage error={scheduleError && `Temporal refused the schedule: ${scheduleError}`} />
      <div class="beside">
        <Section title="Steps">
          <Graph steps={nodes} notes={steps.map(noteOn)} />
          <Collapsible summary="Definition">
            <LongText as="code" value={{ text: JSON.stringify(definition) }} />
          </Collapsible>
        </Section>
        <Section title="Start a run">
          <TextForm
            name={`run/${name}`}
            kind="code"
            label="Input, as JSON"
            initial={JSON.stringify(schedule?.input ?? exampleInput(definition) ?? blankInput(steps), null, 2)}
            verb="Run"
            mayBeEmpty
            send={start}
          >
            <span class="muted small grow">Input, as JSON</span>
          </TextForm>
        </Section>
      </div>
    </>
  );
}

function noteOn({ forEach, when, retries, onError, pipeline }: StepDefinition): string {
  const notes = [
    forEach !== undefined && 'For each item',
    when !== undefined && 'Conditional',
    retries && `${count(retries + 1, 'attempt')}`,
    onError === 'continue' && 'May fail',
  ];
  return notes.filter(Boolean).join(' · ') || (pipeline ? 'A nested run' : 'One request');
}

/** The fields of the input that the steps name, to be filled in. */
function blankInput(steps: StepDefinition[]): object {
  const fields = steps.flatMap(pathsOf).flatMap(({ path: named, place }) => {
    const [root, field, deeper] = named.split('.');
    return root === 'input' && field ? [[field, deeper ? {} : place[0] === 'forEach' ? [] : '']] : [];
  });
  return Object.fromEntries(fields);
}
