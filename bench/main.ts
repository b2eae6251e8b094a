// npm run bench [-- NAME... --rounds N --peers --chart FILE]. docs/reference/performance.md describes the method.

import { writeFileSync } from 'node:fs';
import { availableParallelism, cpus, loadavg, totalmem } from 'node:os';
import { parseArgs } from 'node:util';
import { runAndCleanUp } from '../scripts/harness/sandbox.ts';
import { drawChart } from './chart.ts';
import type { Comparison } from './comparison.ts';
import type { Figure, Measure } from './measure.ts';
import { cancel } from './measures/cancel.ts';
import { farPostgres } from './measures/far-postgres.ts';
import { files } from './measures/files.ts';
import { firstToken } from './measures/first-token.ts';
import { history, longHistory } from './measures/history.ts';
import { idle } from './measures/idle.ts';
import { lists, searches, userLists } from './measures/lists.ts';
import { flood, longChat } from './measures/long-chat.ts';
import { memory } from './measures/memory.ts';
import { fanOut, wideRun } from './measures/pipelines.ts';
import { ready } from './measures/ready.ts';
import { resume } from './measures/resume.ts';
import { script } from './measures/script.ts';
import { replyWrites, stalledChat, stalledReply } from './measures/stalled-readers.ts';
import { agents, mail, request } from './measures/swarm.ts';
import { takeover } from './measures/takeover.ts';
import { throughput } from './measures/throughput.ts';
import { fiveRounds, slowModel } from './measures/tool-rounds.ts';
import { heldCalls, jobFlood, messageFlood, restartAfterBurst } from './measures/under-load.ts';
import { waiting } from './measures/waiting.ts';
import { installPeers } from './peers.ts';
import { Rig } from './rig.ts';
import { formatComparisons, formatTable } from './table.ts';

/** The measures in which the peers can take part. */
const COMPARED = { 'first-token': firstToken, 'five-rounds': fiveRounds, throughput, history, 'slow-model': slowModel };

const MEASURES = new Map<string, Measure>(
  Object.entries({
    ...COMPARED,
    idle,
    waiting,
    ready,
    resume,
    takeover,
    cancel,
    'long-history': longHistory,
    'long-chat': longChat,
    flood,
    'message-flood': messageFlood,
    'job-flood': jobFlood,
    'held-calls': heldCalls,
    'restart-after-burst': restartAfterBurst,
    'far-postgres': farPostgres,
    lists,
    'user-lists': userLists,
    searches,
    memory,
    'stalled-chat': stalledChat,
    'stalled-reply': stalledReply,
    'reply-writes': replyWrites,
    files,
    script,
    mail,
    request,
    agents,
    'fan-out': fanOut,
    'wide-run': wideRun,
  }),
);
const USAGE = `Usage: npm run bench -- [NAME...] [--rounds N] [--peers] [--chart FILE]
  NAME      The measures to run: ${[...MEASURES.keys()].join(', ')}. Default: all.
            "compared" stands for the first ${Object.keys(COMPARED).length}.
  --rounds  How many rounds to take of each. Default: 5.
  --peers   Compare with LangGraph, Mastra and Temporal's OpenAI Agents plugin too. They are installed in bench/peers.
  --chart   Draw the comparisons with the peers in an SVG file.`;

runAndCleanUp(async () => {
  const { values, positionals } = parseArgs({
    allowPositionals: true,
    options: {
      rounds: { type: 'string', default: '5' },
      peers: { type: 'boolean' },
      chart: { type: 'string' },
      help: { type: 'boolean', short: 'h' },
    },
  });
  if (values.help) {
    console.log(USAGE);
    return 0;
  }
  const names = positionals.flatMap((name) => (name === 'compared' ? Object.keys(COMPARED) : name));
  const unknown = names.find((name) => !MEASURES.has(name));
  if (unknown !== undefined) throw new Error(`There is no measure "${unknown}".\n${USAGE}`);
  if (!/^[1-9]\d*$/.test(values.rounds)) throw new Error(`--rounds must be a whole number from 1 up.\n${USAGE}`);
  const chosen = [...MEASURES].filter(([name]) => names.length === 0 || names.includes(name));
  if (values.chart !== undefined && !(values.peers && chosen.some(([name]) => name in COMPARED))) {
    throw new Error(`--chart needs --peers, and a measure that they take part in.\n${USAGE}`);
  }
  if (values.peers) installPeers();

  const machine = describeMachine();
  const results: (Figure | Comparison)[] = [];
  for (const [name, measure] of chosen) {
    console.error(`Measuring ${name}...`);
    const rig = await Rig.start({ peers: values.peers });
    results.push(...(await measure(rig, Number(values.rounds))));
    await rig.close();
  }

  const comparisons = results.filter((result) => 'rounds' in result);
  const figures = results.filter((result) => 'samples' in result);
  if (comparisons.length > 0) {
    console.log(`\n${formatComparisons(comparisons)}\n`);
    console.log("Rounds: the lowest and highest median of a round. Ratio: evercrew's median over that contender's.");
  }
  if (figures.length > 0) console.log(`\n${formatTable(figures)}\n\nMedians, with the lowest and highest sample.`);
  console.log(`\n--rounds ${values.rounds}. ${machine}`);
  if (values.chart)
    writeFileSync(values.chart, drawChart(comparisons.filter(({ rounds }) => rounds.plugin ?? rounds.langgraph)));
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
