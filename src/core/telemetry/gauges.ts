import type * as Prometheus from 'prom-client';
import { UNFINISHED } from '../../store/rows.ts';
import type { Backlog } from './backlog.ts';

/** What the store holds now, which every replica sees alike. Without it the gauges are left out, as a zero would mislead. */
export function storeGauges({ Gauge, Registry }: typeof Prometheus, backlog: Backlog | undefined) {
  const registry = new Registry();
  const gauge = (name: string, help: string, labelNames: string[] = []) =>
    new Gauge({ name: `evercrew_${name}`, help, labelNames, registers: [registry] });

  gauge('store_up', 'Whether this process could read the store for this scrape.').set(backlog ? 1 : 0);
  if (!backlog) return registry;

  const jobs = gauge('jobs_unfinished', 'Jobs that have not ended.', ['status']);
  for (const status of UNFINISHED) jobs.set({ status }, backlog.jobs.find((row) => row.status === status)?.count ?? 0);
  const queues = gauge(
    'queue_depth',
    'What waits: for a turn, to be passed to Temporal, in a mailbox, or for the webhook.',
    ['queue'],
  );
  queues.set({ queue: 'turns' }, backlog.turnsWaiting);
  queues.set({ queue: 'temporal' }, backlog.unsent);
  queues.set({ queue: 'mail' }, backlog.mail);
  queues.set({ queue: 'webhooks' }, backlog.webhooks);
  gauge('turns_running', 'Turns that have begun and not ended.').set(backlog.turnsRunning);
  gauge('approvals_open', 'Skill calls that wait for a person.').set(backlog.approvals);
  gauge('requests_open', 'Tasks and requests between agents that have not ended.').set(backlog.requests);
  gauge('runs_running', 'Runs of pipelines that have not ended.').set(backlog.runs);
  const hosts = gauge('agent_hosts', 'Live processes that define an agent.', ['agent']);
  for (const { agent, count } of backlog.hosts) hosts.set({ agent }, count);
  return registry;
}
