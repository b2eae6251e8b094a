import { type Ledger, VERDICTS } from './ledger.ts';
import { nameOf } from './plan.ts';
import type { Outcome } from './run.ts';
import { SKILLS } from './script.ts';

const SHOWN_PER_VERDICT = 3;
const EVIDENCE_CHARS = 900;

export function describeRun({ ledger, landed }: Outcome): string {
  const names = landed.map(({ fault }) => nameOf(fault)).sort();
  const aimed = landed.filter(({ isAimed }) => isAimed).length;
  const overlapping = landed.filter(({ isOverlapping }) => isOverlapping).length;
  return [
    `Faults: ${landed.length}, of which ${aimed} at their planned moment of work and ${overlapping} during another`,
    ...table(Object.fromEntries(names.map((name) => [name, names.filter((each) => each === name).length]))),
    'Work:',
    ...table(workIn(ledger)),
  ].join('\n');
}

export function describeViolations({ violations }: Ledger): string {
  return Object.entries(VERDICTS)
    .flatMap(([verdict, title]) => {
      const found = violations.filter((each) => each.verdict === verdict);
      const shown = found.slice(0, SHOWN_PER_VERDICT).map(({ what, evidence }) => {
        return `  ${what}${evidence === undefined ? '' : `\n    ${JSON.stringify(evidence).slice(0, EVIDENCE_CHARS)}`}`;
      });
      return found.length > 0 ? [`BROKEN (${found.length}): ${title}`, ...shown] : [];
    })
    .join('\n');
}

function workIn({
  chats,
  jobs,
  runs,
  requests,
  mail,
  decisions,
  modelCalls,
  starts,
  calls,
  stalledAndDropped,
  webhooks,
}: Ledger) {
  const count = <T>(items: Iterable<T>, test: (item: T) => unknown) => [...items].filter(test).length;
  const messages = chats.flatMap((chat) => chat.messages);
  const events = [...chats, ...jobs, ...runs].flatMap(({ reader }) => reader.events);
  const positions = [...new Set([...modelCalls.values()].map(({ position }) => position))];
  const runsOf = (kind: string) => [...starts.values()].filter(([first]) => first?.of === kind);
  const repeats = (kind: string) => runsOf(kind).flat().length - runsOf(kind).length;
  const isOnce = (id: string) => {
    const call = calls.get(id);
    return call?.kind === 'skill' && SKILLS[call.name].once;
  };
  return {
    chats: chats.length,
    messages: messages.length,
    stops: count(messages, ({ stop }) => stop === 'accepted'),
    jobs: jobs.length,
    'questions answered': count(jobs, ({ answers }) => answers),
    steers: jobs.flatMap(({ steers }) => steers).length,
    cancels: count([...jobs, ...runs], ({ cancel }) => cancel === 'accepted'),
    approvals: decisions.size,
    'swarm requests and tasks': requests.size,
    'one-way messages': count(mail.values(), ({ isStored }) => isStored),
    'jobs that schedules started': count(jobs, ({ script }) => /^schedule\d+$/.test(script.id)),
    'calls that waited': count(starts.keys(), (id) => id.endsWith('/remind')),
    webhooks: webhooks.size,
    'pipeline runs': runs.length,
    'model calls': positions.length,
    'model calls that were summaries': count(positions, (position) => position.startsWith('summary')),
    'model attempts made again': modelCalls.size - positions.length,
    'skill calls': runsOf('skill').length,
    'skill calls that were once': count(starts.keys(), isOnce),
    'once calls left with an unknown outcome': count(events, ({ data }) => /start twice/.test(JSON.stringify(data))),
    'calls wrongly blamed for a crash': count(events, ({ data }) => /crashed its process/.test(JSON.stringify(data))),
    'skill runs made again': repeats('skill'),
    'remote handlers run again': repeats('task') + repeats('mail'),
    'stalled readers cut off, which then resumed': stalledAndDropped,
    'events read': events.length,
  };
}

function table(counts: Record<string, number>): string[] {
  return Object.entries(counts).map(([name, count]) => `${String(count).padStart(7)}  ${name}`);
}
