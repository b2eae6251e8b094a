import { computed } from '@preact/signals';
import { now } from '../data/screen.ts';
import { ago, duration } from './format.ts';

const IN_FULL = new Intl.DateTimeFormat(undefined, { dateStyle: 'medium', timeStyle: 'medium' });
/** A long chat has thousands of these times, so they are drawn again only now and then. */
const roughlyNow = computed(() => now.value - (now.value % 20_000));

export function Ago({ at }: { at: number }) {
  const date = new Date(at);
  return (
    <time dateTime={date.toISOString()} title={IN_FULL.format(date)}>
      {ago(at, roughlyNow.value)}
    </time>
  );
}

/** With no end, it counts on. */
export function Elapsed({ from, until }: { from: number; until?: number }) {
  if (until !== undefined) return <span class="number">{duration(until - from)}</span>;
  const seconds = Math.floor((now.value - from) / 1000);
  return <span class="number">{seconds < 1 ? '0 s' : duration(seconds * 1000)}</span>;
}
