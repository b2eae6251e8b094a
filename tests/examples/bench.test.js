import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { drawChart } from '../../bench/chart.ts';
import { formatComparisons, formatTable } from '../../bench/table.ts';
import { ROOT, workspace } from '../support/processes.js';

function bench(...args) {
  const child = workspace().node([join(ROOT, 'node_modules/.bin/jiti'), join(ROOT, 'bench/main.ts'), ...args]);
  // The workspace would use SIGKILL, which leaves the benchmark no chance to end its servers.
  onTestFinished(() => child.kill('SIGTERM'));
  return child.exited;
}

test('the benchmark runs one measure by name', async () => {
  const { code, stdout, stderr } = await bench('cancel', '--rounds', '1');

  expect({ code, stderr }).toEqual({ code: 0, stderr: 'Measuring cancel...\n' });
  expect(stdout).toMatch(/^\| Cancel to connection closed \| [\d.]+ ms .* bare `openai` \|/m);
});

test('the benchmark refuses an unknown measure, and names those it has', async () => {
  expect(await bench('speed')).toMatchObject({ code: 1, stderr: expect.stringMatching(/"speed".*ready, resume/s) });
});

test('the table gives medians, ranges and ratios, and says which targets are missed', () => {
  const baseline = { title: 'bare', samples: [0.5] };
  const table = formatTable([
    { title: 'A', unit: 's', samples: [9, 1, 2], baseline, target: { atMost: 3 } },
    { title: 'B', unit: 's', samples: [3, 120, 5, 1], baseline, target: { timesBaseline: 7 } },
  ]);

  expect(table.replace(/ +/g, ' ').split('\n').slice(2)).toEqual([
    '| A | 2.0 s (1.0 to 9.0) | 0.50 s (0.50 to 0.50), bare | 4.0 | 3 s: met |',
    '| B | 4.0 s (1.0 to 120) | 0.50 s (0.50 to 0.50), bare | 8.0 | ratio 7: MISSED |',
  ]);
});

test('a comparison shows the 95th percentile and the spread between rounds, in its table and its chart', () => {
  const upTo = (last) => Array.from({ length: 10 }, (_, index) => last - index);
  const comparison = {
    title: 'A',
    unit: 'ms',
    rounds: { bare: [[10], [10]], evercrew: [upTo(20), upTo(30)], plugin: [[80], [84]] },
    targets: { plugin: { atMost: 0.5 }, bare: { atMost: 1.1 }, langgraph: { atMost: 1 } },
  };

  expect(formatComparisons([comparison]).replace(/ +/g, ' ').split('\n').slice(2)).toEqual([
    '| A | evercrew | 21 ms | 29 | 16 to 26 | | |',
    '| | Temporal plugin | 82 ms | | 80 to 84 | 0.25 | at most 0.5: met |',
    '| | bare `openai` | 10 ms | | 10 to 10 | 2.0 | at most 1.1: MISSED |',
  ]);
  const bars = [...drawChart([comparison]).matchAll(/class="(ours|theirs)".* width="(\d+)"/g)];
  expect(bars.map(([, whose, width]) => `${whose} ${width}`)).toEqual(['ours 51', 'theirs 205', 'theirs 25']);
});
