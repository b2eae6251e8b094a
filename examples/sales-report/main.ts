// A lead agent gives a CSV to one specialist and a chart to another. It saves a report, and returns a typed summary.
// Run it with: npx jiti examples/sales-report/main.ts
import { Agent, TAgentMode } from 'evercrew';
import { z } from 'zod';
import { chooseModel } from '../choose-model.ts';
import { reportStandIn } from './stand-in.ts';

const model = await chooseModel(reportStandIn);

const analyst = new Agent({
  name: 'Analyst',
  description: 'Totals a CSV file of sales.',
  behavior: 'You report the units that each region sold. Use your skill, and never add figures up yourself.',
  model,
});

analyst.addSkill({
  name: 'total_sales',
  description: 'Totals the units by region, in a CSV file with the columns region, month and units.',
  inputs: z.object({ file: z.string().describe("The file's id.") }),
  async process({ file }, { files }) {
    const [, ...rows] = (await files.readText(file)).trim().split(/\r?\n/);
    const totals = new Map<string, number>();
    for (const [region = '', , units] of rows.map((row) => row.split(',')))
      totals.set(region, (totals.get(region) ?? 0) + Number(units));
    return totals;
  },
});

const chartReader = new Agent({
  name: 'Chart Reader',
  description: 'Says what the image of a chart shows.',
  behavior: 'You describe the trend in a chart, in one sentence.',
  model,
});

const lead = new Agent({
  name: 'Sales Lead',
  behavior: 'You write sales reports. Give each file to its specialist. Once both have reported, save the report.',
  mode: TAgentMode.WORKER,
  workers: [analyst, chartReader],
  model,
});

lead.addSkill({
  name: 'save_report',
  description: 'Saves the report as a file for the user.',
  inputs: z.object({ markdown: z.string() }),
  process: ({ markdown }, { files }) => files.save({ name: 'report.md', data: markdown }),
});

lead.on('WorkerDispatched', ({ task }) => console.log(`  [job started: ${task}]`));

const chat = lead.chat();
const summary = await chat.prompt("Report on this summer's sales. The chart shows last year's four quarters.", {
  files: [new URL('sales.csv', import.meta.url), new URL('last-year.png', import.meta.url)],
  output: z.object({ bestRegion: z.string(), totalUnits: z.int(), lastYear: z.string() }),
});
console.log(`The ${summary.bestRegion} sold the most, of ${summary.totalUnits} units in all.`);
console.log(`Last year: ${summary.lastYear}`);

const replies = (await chat.messages()).filter(({ role }) => role === 'assistant');
for (const { id, name } of replies.flatMap(({ files = [] }) => files))
  console.log(`\n${name}:\n${await lead.files.read(id)}`);
