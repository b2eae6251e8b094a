import { useSignal } from '@preact/signals';
import type { WaitingFor } from '../../protocol/resources.ts';
import type { JobSummary, Span } from '../../protocol/views.ts';
import { api } from '../api/api.ts';
import { isPhone, now } from '../data/screen.ts';
import { type Listing, readList, useList } from '../live/live.ts';
import { Collapsible, Labelled } from '../ui/fold.tsx';
import { duration, skillLabel, summarizeArguments, tokensAndCost, tokensInFull, WAITS } from '../ui/format.ts';
import { Icon, type IconName } from '../ui/icon.tsx';
import { LongText } from '../ui/long-text.tsx';
import { Pending } from '../ui/notices.tsx';
import { Facts, Section } from '../ui/page.tsx';
import { More } from '../ui/paging.tsx';
import { clockWithout, type Interval, ticksIn } from './scale.ts';

const KINDS: Record<Span['kind'], { icon: IconName; input: string; output: string; label(name: string): string }> = {
  model: { icon: 'model', input: '', output: 'Reply', label: () => 'Model call' },
  skill: { icon: 'skill', input: 'Arguments', output: 'Result', label: skillLabel },
  wait: { icon: 'clock', input: 'Asked', output: 'Answer', label: (name) => WAITS[name as WaitingFor['reason']] },
  retry: { icon: 'retry', input: '', output: 'Cause', label: () => 'Model retry' },
  steer: { icon: 'steer', input: 'Guidance', output: '', label: () => 'Steered' },
};

export function Timeline({ job }: { job: JobSummary }) {
  const { data, error, showMore } = useList<Listing<Span>>(
    job.id,
    (pages, signal) => readList(pages, (after) => api.getTimeline(job.id, { after }, { signal })),
    { when: ({ jobs }) => jobs.includes(job.id) },
  );
  const hidesWaits = useSignal(false);
  const spans = data?.items ?? [];
  const isOver = data?.hasMore || job.completedAt !== undefined;
  const latest = spans.reduce((time, span) => Math.max(time, span.endedAt ?? span.startedAt), job.createdAt + 1);
  const end = isOver ? latest : Math.max(latest, now.value);
  const intervalOf = ({ startedAt, endedAt = end }: Span): Interval => [startedAt, endedAt];
  const waits = spans.filter(({ kind }) => kind === 'wait').map(intervalOf);
  const clock = clockWithout(job.createdAt, hidesWaits.value ? waits : []);
  const total = Math.max(1, clock(end));
  const share = (ms: number) => `${(ms / total) * 100}%`;

  const toggle = (
    <label class="row small muted">
      <input
        type="checkbox"
        name="hide-waits"
        checked={hidesWaits.value}
        onChange={({ currentTarget }) => {
          hidesWaits.value = currentTarget.checked;
        }}
      />
      Leave out the waits
    </label>
  );
  return (
    <Section title="Timeline" aside={waits.length > 0 && toggle}>
      {!data && <Pending error={error} />}
      {data && spans.length === 0 && <p class="placeholder">It has made no call.</p>}
      {spans.length > 0 && (
        <div class="timeline">
          <div class="axis" aria-hidden="true">
            <div class="track">
              {ticksIn(total, isPhone.value ? 3 : 6).map((ms) => (
                <span key={ms} style={{ left: share(ms) }}>
                  {ms === 0 ? '0' : duration(ms)}
                </span>
              ))}
            </div>
          </div>
          {spans.map((span, index) => {
            const [from, until] = intervalOf(span);
            const bar = { left: share(clock(from)), width: share(clock(until) - clock(from)) };
            return <SpanRow key={index} span={span} bar={bar} offset={from - job.createdAt} ms={until - from} />;
          })}
        </div>
      )}
      <More list={data} onClick={showMore} />
    </Section>
  );
}

interface RowProps {
  span: Span;
  bar: { left: string; width: string };
  offset: number;
  ms: number;
}

function SpanRow({ span, bar, offset, ms }: RowProps) {
  const { kind, name, input, output, usage, failed, starts, endedAt } = span;
  const look = KINDS[kind];
  const notes = [failed && 'failed', starts && `${starts} tries`, usage && tokensAndCost(usage)];
  const note = [...notes, input && (kind === 'skill' ? summarizeArguments(input.text) : input.text.slice(0, 200))];
  return (
    <Collapsible
      class={`span span-${kind} ${failed ? 'span-failed' : ''} ${endedAt === undefined ? 'span-open' : ''}`}
      summary={
        <>
          <span class="span-name">
            <Icon name={look.icon} />
            <span class="ellipsis">
              {look.label(name)} <span class="muted">{note.filter(Boolean).join(' · ')}</span>
            </span>
          </span>
          <span class="track">
            <span class="bar" style={bar} />
          </span>
          <span class="span-time number">{kind !== 'steer' && duration(ms)}</span>
        </>
      }
    >
      <Facts
        facts={{
          'Began after': duration(offset),
          Model: span.model,
          Tokens: usage && tokensInFull(usage),
          Tries: starts,
        }}
      />
      {input && (
        <Labelled label={look.input}>
          <LongText as="code" value={input} />
        </Labelled>
      )}
      {output?.text && (
        <Labelled label={look.output}>
          <LongText as="code" value={output} />
        </Labelled>
      )}
    </Collapsible>
  );
}
