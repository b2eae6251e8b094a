// npm run bench [-- NAME... --rounds N]. docs/performance.md describes the method.

import { availableParallelism, cpus, loadavg, totalmem } from 'node:os';
import { parseArgs } from 'node:util';
import { runAndCleanUp } from '../scripts/harness/sandbox.ts';
import type { Figure, Measure } from './measure.ts';
import { cancel } from './measures/cancel.ts';
import { firstToken } from './measures/first-token.ts';
import { history } from './measures/history.ts';
import { flood, longChat } from './measures/long-chat.ts';
import { memory } from './measures/memory.ts';
import { fanOut, wideRun } from './measures/pipelines.ts';
import { ready } from './measures/ready.ts';
import { resume } from './measures/resume.ts';
import { script } from './measures/script.ts';
import { agents, mail, request } from './measures/swarm.ts';
import { throughput } from './measures/throughput.ts';
import { Rig } from './rig.ts';
import { formatTable } from './table.ts';

const MEASURES = new Map<string, Measure>(
  Object.entries({
    ready,
    resume,
    cancel,
    history,
    'first-token': firstToken,
    throughput,
    'long-chat': longChat,
    flood,
    memory,
    script,
    mail,
    request,
    agents,
    'fan-out': fanOut,
    'wide-run': wideRun,
  }),
);
const USAGE = `Usage: npm run bench -- [NAME...] [--rounds N]
  NAME      The measures to run: ${[...MEASURES.keys()].join(', ')}. Default: all.
  --rounds  How many rounds to take of each. Default: 5.`;

runAndCleanUp(async () => {
  const { values, positionals } = parseArgs({
    allowPositionals: true,
    options: { rounds: { type: 'string', default: '5' }, help: { type: 'boolean', short: 'h' } },
  });
  if (values.help) {
    console.log(USAGE);
    return 0;
  }
  const unknown = positionals.find((name) => !MEASURES.has(name));
  if (unknown !== undefined) throw new Error(`There is no measure "${unknown}".\n${USAGE}`);
  if (!/^[1-9]\d*$/.test(values.rounds)) throw new Error(`--rounds must be a whole number from 1 up.\n${USAGE}`);

  const machine = describeMachine();
  const figures: Figure[] = [];
  for (const [name, measure] of MEASURES) {
    if (positionals.length > 0 && !positionals.includes(name)) continue;
    console.error(`Measuring ${name}...`);
    const rig = await Rig.start();
    figures.push(...(await measure(rig, Number(values.rounds))));
    await rig.close();
  }
  console.log(`\n${formatTable(figures)}\n\nMedians, with the lowest and highest sample. Rounds: ${values.rounds}.`);
  console.log(machine);
  return 0;
});

function describeMachine(): string {
  return [
    `${availableParallelism()} cores of ${cpus()[0]?.model.trim()}`,
    `${Math.round(totalmem() / 2 ** 30)} GB`,
    `${process.platform} ${process.arch}`,
    `Node ${process.versions.node}`,
    `load ${loadavg()[0]?.toFixed(1)} at the start.`,
  ].join(', ');
}
