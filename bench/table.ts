import { CONTENDERS, type Comparison, entriesOf } from './comparison.ts';
import type { Figure } from './measure.ts';
import { median, percentile95, round, spreadOf } from './statistics.ts';

const verdict = (isMet: boolean) => (isMet ? 'met' : 'MISSED');

export function formatTable(figures: Figure[]): string {
  return markdown(['Measure', 'evercrew', 'Baseline', 'Ratio', 'Target'], figures.map(cellsOf));
}

export function formatComparisons(comparisons: Comparison[]): string {
  const headings = ['Measure', 'Contender', 'Median', '95th', 'Rounds', 'Ratio', 'Target'];
  return markdown(headings, comparisons.flatMap(rowsOf));
}

/** Aligned, so that it also reads well in a terminal. */
function markdown(headings: string[], rows: string[][]): string {
  const widths = headings.map((_, column) => Math.max(...[headings, ...rows].map((row) => row[column]?.length ?? 0)));
  const line = (cells: string[]) => `| ${cells.map((cell, column) => cell.padEnd(widths[column] ?? 0)).join(' | ')} |`;
  return [headings, widths.map((width) => '-'.repeat(width)), ...rows].map(line).join('\n');
}

function rowsOf({ title, unit, rounds, targets }: Comparison): string[][] {
  return entriesOf(rounds).map(([name, each]) => {
    const samples = each.flat();
    const tail = percentile95(samples);
    const ratio = median(rounds.evercrew.flat()) / median(samples);
    const target = targets?.[name];
    let goal = '';
    if (target && 'atMost' in target) goal = `at most ${target.atMost}: ${verdict(ratio <= target.atMost)}`;
    else if (target) goal = `at least ${target.atLeast}: ${verdict(ratio >= target.atLeast)}`;
    return [
      name === 'evercrew' ? title : '',
      CONTENDERS[name],
      `${round(median(samples))} ${unit}`,
      tail === undefined ? '' : round(tail),
      spreadOf(each).map(round).join(' to '),
      // Near 1, two digits would hide which side of a target it is on.
      name === 'evercrew' ? '' : ratio >= 1 && ratio < 2 ? ratio.toFixed(2) : round(ratio),
      goal,
    ];
  });
}

function cellsOf({ title, unit, samples, baseline, target }: Figure): string[] {
  const ratio = baseline ? median(samples) / median(baseline.samples) : Number.NaN;
  let goal = '';
  if (target && 'atMost' in target) goal = `${target.atMost} ${unit}: ${verdict(median(samples) <= target.atMost)}`;
  else if (target && 'atLeast' in target)
    goal = `${target.atLeast} ${unit}: ${verdict(median(samples) >= target.atLeast)}`;
  else if (target && 'atLeastTimesBaseline' in target)
    goal = `ratio at least ${target.atLeastTimesBaseline}: ${verdict(ratio >= target.atLeastTimesBaseline)}`;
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
