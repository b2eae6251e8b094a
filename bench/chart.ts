import { CONTENDERS, type Comparison, entriesOf } from './comparison.ts';
import { median, round, spreadOf } from './statistics.ts';

const PANEL = { width: 420, height: 163, columns: 2 };
const MARGIN = 20;
const BAR = { left: 108, longest: 210, height: 16, pitch: 23 };

/** It paints its own background, so that it also reads on a page whose theme is not the system's. */
const STYLE = `
svg { --paper: #fff; --ink: #1f2328; --faint: #59636e; --ours: #0969da; --theirs: #afb8c1; font: 13px system-ui, sans-serif }
@media (prefers-color-scheme: dark) {
  svg { --paper: #0d1117; --ink: #f0f6fc; --faint: #9198a1; --ours: #4493f8; --theirs: #59636e }
}
text { fill: var(--ink) } line { stroke: var(--ink) } .title { font-weight: 600 } .note { fill: var(--faint) }
.paper { fill: var(--paper) } .ours { fill: var(--ours) } .theirs { fill: var(--theirs) }`;

/** An SVG with a panel of bars for each comparison. Every panel has a linear scale of its own, from zero. */
export function drawChart(comparisons: Comparison[]): string {
  const width = MARGIN + PANEL.width * Math.min(PANEL.columns, comparisons.length);
  const height = 2 * MARGIN + PANEL.height * Math.ceil(comparisons.length / PANEL.columns);
  const panels = comparisons.map((comparison, index) => {
    const x = MARGIN + PANEL.width * (index % PANEL.columns);
    const y = MARGIN + PANEL.height * Math.floor(index / PANEL.columns);
    return `<g transform="translate(${x} ${y})">\n${drawPanel(comparison)}\n</g>`;
  });
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" viewBox="0 0 ${width} ${height}" role="img">
<title>evercrew beside its peers</title>
<style>${STYLE}
</style>
<rect class="paper" width="${width}" height="${height}" rx="6"/>
${panels.join('\n')}
<text class="note" x="${MARGIN}" y="${height - 16}">Bars are medians. Lines span the rounds.</text>
</svg>
`;
}

function drawPanel({ title, unit, rounds }: Comparison): string {
  const entries = entriesOf(rounds);
  const highest = Math.max(...entries.map(([, each]) => spreadOf(each)[1]));
  const xOf = (value: number) => Math.round(BAR.left + (BAR.longest * value) / highest);
  const rows = entries.flatMap(([name, each], row) => {
    const value = median(each.flat());
    const [low, high] = spreadOf(each);
    const top = 24 + row * BAR.pitch;
    const middle = top + BAR.height / 2;
    const size = `width="${Math.max(1, xOf(value) - BAR.left)}" height="${BAR.height}"`;
    return [
      `<text y="${middle + 4}">${CONTENDERS[name].replaceAll('`', '')}</text>`,
      `<rect class="${name === 'evercrew' ? 'ours' : 'theirs'}" x="${BAR.left}" y="${top}" ${size}/>`,
      `<line x1="${xOf(low)}" x2="${xOf(high)}" y1="${middle}" y2="${middle}"/>`,
      `<text x="${xOf(high) + 6}" y="${middle + 4}">${round(value)} ${unit}</text>`,
    ];
  });
  const better = unit.endsWith('/s') ? 'more' : 'less';
  const heading = `<text y="12"><tspan class="title">${title}</tspan><tspan class="note" dx="8">${better} is better</tspan></text>`;
  return [heading, ...rows].join('\n');
}
