import { randomBytes } from 'node:crypto';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { until } from './processes.js';

export const jsonLines = (text) => text.split('\n').slice(0, -1).map(JSON.parse);

/** What tests/fixtures/tracing.js has exported from this server. */
export function spansOf({ folder }) {
  const file = join(folder.dir, 'spans.jsonl');
  return existsSync(file) ? jsonLines(readFileSync(file, 'utf8')) : [];
}

/** Each series's value, by its name and labels, without the prefix. */
export async function scrape({ url }, headers) {
  const lines = (await (await fetch(`${url}/metrics`, { headers })).text())
    .split('\n')
    .filter((line) => /^\w/.test(line));
  return Object.fromEntries(
    lines.map((line) => /^(?:evercrew_)?(.+) (\S+)$/.exec(line)).map(([, key, n]) => [key, +n]),
  );
}

/** By how much each series grows during the work, summed over the servers. */
export async function growth(servers, work) {
  const sums = {};
  const add = async (sign) => {
    for (const series of await Promise.all(servers.map((server) => scrape(server))))
      for (const [key, value] of Object.entries(series)) sums[key] = (sums[key] ?? 0) + sign * value;
  };
  await add(-1);
  await work();
  await add(1);
  return sums;
}

/**
 * Posts to the first server, as a caller with a trace of its own. `paths` waits until the servers have exported that
 * many spans, and names each after its ancestors.
 */
export async function traced(servers, path, body) {
  const [traceId, spanId] = [16, 8].map((bytes) => randomBytes(bytes).toString('hex'));
  const headers = { traceparent: `00-${traceId}-${spanId}-01` };
  const reply = await (
    await fetch(servers[0].url + path, { method: 'POST', headers, body: JSON.stringify(body) })
  ).json();
  const spans = () => servers.flatMap(spansOf).filter((span) => span.traceId === traceId);
  const pathOf = ({ name, parentId }, all) => {
    const parent = all.find((span) => span.spanId === parentId);
    return parentId === spanId ? name : `${parent ? pathOf(parent, all) : 'lost'} > ${name}`;
  };
  async function paths(count) {
    await until(() => spans().length >= count);
    const all = spans();
    return all.map((span) => pathOf(span, all)).sort();
  }
  return { reply, traceId, spans, paths };
}
