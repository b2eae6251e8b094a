// What the example runs on when there is no key. Its figures come from the skill's real result, but it cannot see.
import { calls, finishes, type ModelRequest, scriptedModel } from 'evercrew/testing';
import { z } from 'zod';

const TOTAL = 'Total the sales.';
const DESCRIBE = 'Describe the chart.';

export function reportStandIn() {
  const findings = new Map<string, string>();

  function delegate({ files, results }: ModelRequest) {
    if (results.length > 0) return 'The specialists have started.';
    const jobs = files.map(({ id, type }) =>
      type === 'text/csv'
        ? { agent: 'analyst', task: TOTAL, files: [id] }
        : { agent: 'chart-reader', task: DESCRIBE, files: [id] },
    );
    return { calls: jobs.map((job) => ({ name: '_sre_Worker_Dispatch', arguments: job })) };
  }

  function conclude({ reports, results }: ModelRequest) {
    for (const { task, result = '' } of reports) findings.set(task, result);
    const [totals, lastYear] = [findings.get(TOTAL), findings.get(DESCRIBE)];
    if (!totals || !lastYear) return 'One specialist is still at work.';

    const regions = Object.entries(z.record(z.string(), z.number()).parse(JSON.parse(totals)));
    const lines = regions.map(([region, units]) => `- ${region}: ${units} units`);
    if (results.length === 0) return calls('save_report', { markdown: ['# Summer sales', '', ...lines].join('\n') });
    const [bestRegion] = regions.reduce((best, region) => (region[1] > best[1] ? region : best));
    return JSON.stringify({ bestRegion, totalUnits: regions.reduce((sum, [, units]) => sum + units, 0), lastYear });
  }

  return scriptedModel({
    chat: (request) => (request.reports.length > 0 ? conclude(request) : delegate(request)),
    worker({ files: [file], visuals: [image], results: [totals] }) {
      if (image) return finishes(`A scripted model cannot see, but it was sent ${file?.name} as ${file?.type}.`);
      return totals ? finishes(JSON.stringify(totals)) : calls('total_sales', { file: file?.id });
    },
  });
}
