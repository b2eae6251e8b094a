import type { Figure } from './measure.ts';

const HEADINGS = ['Measure', 'evercrew', 'Baseline', 'Ratio', 'Target'];

/** A Markdown table, aligned so that it also reads well in a terminal. */
export function formatTable(figures: Figure[]): string {
  const rows = figures.map(cellsOf);
  const widths = HEADINGS.map((_, column) => Math.max(...[HEADINGS, ...rows].map((row) => row[column]?.length ?? 0)));
  const line = (cells: string[]) => `| ${cells.map((cell, column) => cell.padEnd(widths[column] ?? 0)).join(' | ')} |`;
  return [HEADINGS, widths.map((width) => '-'.repeat(width)), ...rows].map(line).join('\n');
}

function cellsOf({ title, unit, samples, baseline, target }: Figure): string[] {
  const ratio = baseline ? median(samples) / median(baseline.samples) : Number.NaN;
  const verdict = (isMet: boolean) => (isMet ? 'met' : 'MISSED');
  let goal = '';
  if (target && 'atMost' in target) goal = `${target.atMost} ${unit}: ${verdict(median(samples) <= target.atMost)}`;
  else if (target && 'atLeast' in target)
    goal = `${target.atLeast} ${unit}: ${verdict(median(samples) >= target.atLeast)}`;
  else if (target) goal = `ratio ${target.timesBaseline}: ${verdict(ratio <= target.timesBaseline)}`;
  return [
    title,
    summarize(samples, unit),
    baseline ? `${summarize(baseline.samples, unit)}, ${baseline.title}` : '',
    baseline ? round(ratio) : '',
    goal,
  ];
}

function summarize(samples: number[], unit: string): string {
  return `${round(median(samples))} ${unit} (${round(Math.min(...samples))} to ${round(Math.max(...samples))})`;
}

function median(samples: number[]): number {
  const sorted = samples.toSorted((a, b) => a - b);
  const middle = (sorted.length - 1) / 2;
  return ((sorted[Math.floor(middle)] ?? Number.NaN) + (sorted[Math.ceil(middle)] ?? Number.NaN)) / 2;
}

/** Two digits are all that runs agree on. */
function round(value: number): string {
  return value >= 9.95 ? value.toFixed(0) : value.toPrecision(2);
}
