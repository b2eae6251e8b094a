// What the examples run on when there is no key. Each script knows only its own example, but its figures come from
// the skills' real results.
import { asks, calls, dispatches, finishes, type ModelRequest, scriptedModel } from 'evercrew/testing';
import { z } from 'zod';

export function tripStandIn() {
  const Trains = z.array(z.object({ leaves: z.string(), hours: z.number(), euros: z.number() }));
  let trains: z.infer<typeof Trains> = [];
  let jobId = '';

  return scriptedModel({
    chat({ prompt, reports: [report], results }) {
      jobId = report?.jobId ?? jobId;
      if (report) return report.question ?? report.result ?? `That failed: ${report.error}`;
      if (results.length > 0) return jobId ? 'I have passed that on.' : 'A worker is looking into it.';
      return jobId ? calls('_sre_Worker_Answer', { jobId, answer: prompt }) : dispatches('Choose a train to Porto.');
    },
    worker: [
      calls('find_trains', { city: 'Porto' }),
      ({ results }) => {
        trains = Trains.parse(results[0]);
        return asks(`There are ${trains.length} trains to Porto. What matters more, price or speed?`);
      },
      ({ prompt }) => {
        const cost = /price/i.test(prompt) ? 'euros' : 'hours';
        const { leaves, hours, euros } = trains.reduce((best, train) => (train[cost] < best[cost] ? train : best));
        return finishes(`Take the ${leaves}: ${hours} hours, for ${euros} euros.`);
      },
    ],
  });
}

export function salesStandIn() {
  const regions = ['north', 'south'];
  const taskFor = (region: string) => `Total the ${region}`;
  const findings = new Set<string>();

  function conclude({ reports, results }: ModelRequest) {
    if (results.length > 0) return [...findings].sort().join(' ');
    for (const { result, error } of reports) findings.add(result ?? `A job failed: ${error}`);
    return findings.size < regions.length ? 'One region is still to come.' : calls('_sre_TasksCompleted');
  }

  return scriptedModel({
    chat(request) {
      if (request.reports.length > 0) return conclude(request);
      if (request.results.length > 1) return 'The workers have started.';
      if (request.results.length === 0) {
        const tasksList = Object.fromEntries(regions.map((region) => [region, taskFor(region)]));
        return calls('_sre_Plan_Tasks', { tasksList });
      }
      const name = '_sre_Worker_Dispatch';
      return { calls: regions.map((region) => ({ name, arguments: { task: taskFor(region), taskId: region } })) };
    },
    worker({ prompt, results }) {
      const region = regions.find((name) => prompt.includes(name));
      if (results.length === 0) return calls('monthly_sales', { region });
      const months = z.array(z.number()).parse(results[0]);
      return finishes(`The ${region} sold ${months.reduce((sum, units) => sum + units, 0)} units.`);
    },
  });
}

export function shopStandIn() {
  const Order = z.object({ item: z.string(), status: z.string() });

  return scriptedModel(({ prompt, results }) => {
    const id = /\b[A-Z]-\d+\b/.exec(prompt.toUpperCase())?.[0];
    if (!id) return 'I am a scripted model, and can only look up orders. Try: "Where is order A-17?"';
    if (results.length === 0) return calls('find_order', { id });
    const order = Order.safeParse(results[0]).data;
    return order ? `Your ${order.item} is ${order.status}.` : `I cannot find the order ${id}.`;
  });
}

export function accountStandIn() {
  const Orders = z.array(z.object({ item: z.string(), status: z.string() }));
  const Facts = z.array(z.object({ text: z.string() }));

  return scriptedModel(({ prompt, results, messages: [system] }) => {
    const fact = /^remember (?:that )?(.+)/i.exec(prompt)?.[1];
    if (fact) return results.length > 0 ? 'I will remember that.' : calls('_sre_Memory_Remember', { text: fact });
    if (!/order/i.test(prompt)) return 'I am a scripted model. Try "Where are my orders?" or "Remember that ...".';
    if (results.length === 0) return calls('my_orders');

    const orders = Orders.parse(results[0]).map(({ item, status }) => `Your ${item} is ${status}.`);
    const memories = /<user_memories>\n(.*)/.exec(String(system?.content))?.[1] ?? '[]';
    const facts = Facts.parse(JSON.parse(memories)).map(({ text }) => `You told me: ${text}`);
    return [...orders, ...facts].join(' ');
  });
}
