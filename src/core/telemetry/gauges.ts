import type * as Prometheus from 'prom-client';
import { UNFINISHED } from '../../store/rows.ts';
import type { UnfinishedWork } from './unfinished-work.ts';

/** What the store holds now, which every replica sees alike. Without it the gauges are left out, as a zero would mislead. */
export function storeGauges({ Gauge, Registry }: typeof Prometheus, work: UnfinishedWork | undefined) {
  const registry = new Registry();
  const gauge = (name: string, help: string, labelNames: string[] = []) =>
    new Gauge({ name: `evercrew_${name}`, help, labelNames, registers: [registry] });

  gauge('store_up', 'Whether this process could read the store for this scrape.').set(work ? 1 : 0);
  if (!work) return registry;

  const jobs = gauge('jobs_unfinished', 'Jobs that have not ended.', ['status']);
  for (const status of UNFINISHED) jobs.set({ status }, work.jobs.find((row) => row.status === status)?.count ?? 0);
  const queues = gauge(
    'queue_depth',
    'What waits: for a turn, for capacity, to be passed to Temporal, in a mailbox, or for the webhook.',
    ['queue'],
  );
  queues.set({ queue: 'turns' }, work.turnsWaiting);
  queues.set({ queue: 'backlog' }, work.backlog.held);
  queues.set({ queue: 'temporal' }, work.unsent);
  queues.set({ queue: 'mail' }, work.mail);
  queues.set({ queue: 'webhooks' }, work.webhooks);
  gauge('backlog_age_seconds', 'How long the oldest work that waits for capacity has waited.').set(
    work.backlog.ageMs / 1000,
  );
  gauge('turns_running', 'Turns that have begun and not ended.').set(work.turnsRunning);
  gauge('approvals_open', 'Skill calls that wait for a person.').set(work.approvals);
  gauge('requests_open', 'Tasks and requests between agents that have not ended.').set(work.requests);
  gauge('runs_running', 'Runs of pipelines that have not ended.').set(work.runs);
  const hosts = gauge('agent_hosts', 'Live processes that define an agent.', ['agent']);
  for (const { agent, count } of work.hosts) hosts.set({ agent }, count);
  return registry;
}
