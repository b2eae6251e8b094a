import { useSignal } from '@preact/signals';
import { asText } from '../../protocol/json.ts';
import type { RunGraph } from '../../protocol/views.ts';
import { api } from '../api/api.ts';
import { useAction } from '../data/action.ts';
import { go, to } from '../data/route.ts';
import { isNarrow } from '../data/screen.ts';
import { inbox, isOperator } from '../data/shared.ts';
import { Approval } from '../inbox/approval.tsx';
import { Question } from '../inbox/question.tsx';
import { useLive } from '../live/live.ts';
import { Button } from '../ui/button.tsx';
import { Confirm } from '../ui/dialog.tsx';
import { Icon } from '../ui/icon.tsx';
import { TemporalLink } from '../ui/links.tsx';
import { LongText } from '../ui/long-text.tsx';
import { ErrorMessage, Pending } from '../ui/notices.tsx';
import { Facts, Page, PageBody, Section } from '../ui/page.tsx';
import { Status } from '../ui/status.tsx';
import { Ago, Elapsed } from '../ui/time.tsx';
import { Waiting } from '../ui/waiting.tsx';
import { Graph, statusOfRun } from './graph.tsx';
import { StepPanel } from './step-panel.tsx';

export function RunPage({ id, stepId }: { id: string; stepId?: string }) {
  const { data: run, error } = useLive<RunGraph>(id, {
    load: (signal) => api.getRunGraph(id, { signal }),
    when: ({ runs, work }, { status }) => runs.includes(id) || (work && status === 'running'),
  });
  const step = run?.steps.find((each) => each.id === stepId);
  return (
    <Page
      isBare
      title={id}
      above={
        run ? { name: run.pipeline, href: to.pipeline(run.pipeline) } : { name: 'Pipelines', href: to.pipelines() }
      }
      badges={run && <Status status={statusOfRun(run)} />}
      actions={run && <TemporalLink workflowId={run.workflowId} />}
    >
      <div class="split">
        {!(step && isNarrow.value) && (
          <PageBody>{run ? <Run run={run} stepId={stepId} /> : <Pending error={error} />}</PageBody>
        )}
        {step && <StepPanel key={step.id} runId={id} step={step} />}
      </div>
    </Page>
  );
}

function Run({ run, stepId }: { run: RunGraph; stepId?: string }) {
  const { id, input, output, parentId, stepCount } = run;
  const whole = (field: 'input' | 'output') => async () => asText((await api.getRun(id))[field] ?? null);
  return (
    <>
      <div class="row wrap">
        <div class="grow facts-beside">
          <Facts
            facts={{
              Started: <Ago at={run.createdAt} />,
              Time: <Elapsed from={run.createdAt} until={run.completedAt} />,
              Steps: `${stepCount.done} of ${stepCount.total} done`,
              'Step of': parentId && <a href={to.run(parentId)}>{parentId}</a>,
            }}
          />
        </div>
        <Controls run={run} />
      </div>
      <ErrorMessage error={run.error} />
      {run.waitingFor && <Waiting on={run.waitingFor} />}
      {run.isOutdated && mayRetry(run) && (
        <p class="waiting">
          <Icon name="alert" />
          The pipeline has changed since this run began. Retry goes on with the old steps, and a new run takes the new
          ones.
        </p>
      )}
      <Graph steps={run.steps} selected={stepId} hrefOf={(step) => to.run(id, step === stepId ? undefined : step)} />
      <PendingInput runId={id} />
      {output && (
        <Section title="Output">
          <div class="card roomy-card">
            <LongText as="result" value={output} loadWhole={whole('output')} />
          </div>
        </Section>
      )}
      <Section title="Input">
        <LongText as="code" value={input} loadWhole={whole('input')} />
      </Section>
    </>
  );
}

function mayRetry({ status, parentId }: RunGraph): boolean {
  return (status === 'failed' || status === 'cancelled') && !parentId;
}

function Controls({ run }: { run: RunGraph }) {
  const { id, pipeline, status, parentId, isOutdated, user } = run;
  async function runAgain() {
    const { input } = await api.getRun(id);
    go(to.run((await api.startRun(pipeline, { input, user: isOperator.value ? user : undefined })).id));
  }
  const retrying = useAction();
  const isAsking = useSignal(false);
  const toggle = (next: boolean) => () => {
    isAsking.value = next;
  };
  return (
    <>
      {status === 'running' && (
        <Button icon="close" onClick={toggle(true)}>
          Cancel
        </Button>
      )}
      {status !== 'running' && !parentId && (
        <Button
          kind={isOutdated ? 'primary' : undefined}
          icon="plus"
          isDisabled={retrying.isBusy}
          onClick={() => retrying.run(runAgain)}
        >
          New run with this input
        </Button>
      )}
      {mayRetry(run) && (
        <Button
          kind={isOutdated ? undefined : 'primary'}
          icon="retry"
          isDisabled={retrying.isBusy}
          onClick={() => retrying.run(() => api.retryRun(id))}
        >
          Retry
        </Button>
      )}
      <ErrorMessage error={retrying.error} />
      {isAsking.value && (
        <Confirm title="Cancel this run?" verb="Cancel the run" work={() => api.cancelRun(id)} onClose={toggle(false)}>
          Its running steps stop at once. A retry keeps those that have finished.
        </Confirm>
      )}
    </>
  );
}

/** The part of the inbox that holds this run up. */
function PendingInput({ runId }: { runId: string }) {
  const { jobs = [], approvals = [] } = inbox.data.value ?? {};
  const waiting = jobs.filter((job) => job.runId === runId || job.outerRunIds?.includes(runId));
  if (waiting.length === 0) return null;
  return (
    <Section title="Needs you">
      {waiting.map((job) => (
        <div key={job.id} class="card stack entry">
          <a class="title-link clamp" href={to.job(job.id)}>
            <span class="tag">{job.stepId}</span> {job.task.text}
          </a>
          <Question job={job} />
          {approvals
            .filter(({ jobId }) => jobId === job.id)
            .map((approval) => (
              <Approval key={approval.id} approval={approval} />
            ))}
        </div>
      ))}
    </Section>
  );
}
