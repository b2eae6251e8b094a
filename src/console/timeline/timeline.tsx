import { useSignal } from '@preact/signals';
import type { Span } from '../../protocol/views.ts';
import { api } from '../api/api.ts';
import { isPhone, now } from '../data/screen.ts';
import { type Listing, readList, useList } from '../live/live.ts';
import { duration } from '../ui/format.ts';
import { Pending } from '../ui/notices.tsx';
import { Section } from '../ui/page.tsx';
import { More } from '../ui/paging.tsx';
import { Toggle } from '../ui/toggle.tsx';
import { clockWithout, type Interval, ticksIn } from './scale.ts';
import { SpanRow } from './span-row.tsx';

interface Props {
  /** A job, or one turn of a chat. */
  of: { job: string } | { chat: string; turn: string };
  startedAt: number;
  endedAt?: number;
}

export function Timeline({ of, startedAt: origin, endedAt: finishedAt }: Props) {
  const read = (after: string | undefined, signal: AbortSignal) =>
    'job' in of
      ? api.getTimeline(of.job, { after }, { signal })
      : api.getTurnTimeline(of.chat, { turn: of.turn, after }, { signal });
  const { data, error, showMore } = useList<Listing<Span>>(
    JSON.stringify(of),
    (pages, signal) => readList(pages, (after) => read(after, signal)),
    { when: ({ jobs, chats }) => ('job' in of ? jobs.includes(of.job) : chats.includes(of.chat)) },
  );
  const hidesWaits = useSignal(false);
  const spans = data?.items ?? [];
  const isOver = data?.hasMore || finishedAt !== undefined;
  const latest = spans.reduce((time, span) => Math.max(time, span.endedAt ?? span.startedAt), origin + 1);
  const end = isOver ? latest : Math.max(latest, now.value);
  const intervalOf = ({ startedAt, endedAt = end }: Span): Interval => [startedAt, endedAt];
  const waits = spans.filter(({ kind }) => kind === 'wait').map(intervalOf);
  const clock = clockWithout(origin, hidesWaits.value ? waits : []);
  const total = Math.max(1, clock(end));
  const share = (ms: number) => `${(ms / total) * 100}%`;

  return (
    <Section title="Timeline" aside={waits.length > 0 && <Toggle label="Leave out the waits" state={hidesWaits} />}>
      {!data && <Pending error={error} />}
      {data && spans.length === 0 && (
        <p class="placeholder">It has made no call{finishedAt === undefined && ' yet'}.</p>
      )}
      {spans.length > 0 && (
        <div class="timeline">
          <div class="axis" aria-hidden="true">
            <div class="track">
              {ticksIn(total, isPhone.value ? 1 : 'job' in of ? 6 : 3).map((ms) => (
                <span key={ms} style={{ left: share(ms) }}>
                  {ms === 0 ? '0' : duration(ms)}
                </span>
              ))}
            </div>
          </div>
          {spans.map((span, index) => {
            const [from, until] = intervalOf(span);
            const bar = { left: share(clock(from)), width: share(clock(until) - clock(from)) };
            return <SpanRow key={index} span={span} bar={bar} offset={from - origin} ms={until - from} />;
          })}
        </div>
      )}
      <More list={data} onClick={showMore} />
    </Section>
  );
}
