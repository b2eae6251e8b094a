import type { Deadline, Journal, Settled } from './journal.ts';

/** The journal of `agent.call()`, which has no store. Steps are kept for its retries, and a sleep passes in place. */
export function memoryJournal(timeoutMs: number): Journal {
  let recorded: Settled[] = [];
  const timers = new Map<string, number>();
  const endOf = (deadline: Deadline = { ms: 0 }) => ('at' in deadline ? deadline.at : Date.now() + deadline.ms);
  return {
    get recorded() {
      return structuredClone(recorded);
    },
    refusalOf({ kind, name, deadline }) {
      if (kind === 'timer' && endOf(deadline) - Date.now() < timeoutMs) return undefined;
      const what =
        kind === 'timer' ? "for longer than the skill's timeoutMs" : `for a ${kind === 'question' ? 'person' : kind}`;
      return `agent.call() is not durable, so it cannot wait ${what} ("${name}"). Run the skill in a job, as with testRuntime().`;
    },
    async sync({ steps, waits }) {
      for (const { id, deadline } of waits) if (!timers.has(id)) timers.set(id, endOf(deadline));
      const inOrder = [...timers].sort(([, a], [, b]) => a - b);
      const over = inOrder.filter(([id, dueAt]) => dueAt <= Date.now() && timers.delete(id));
      const settled = [...steps, ...over.map(([id]) => ({ id, outcome: {} }))];
      recorded.push(...structuredClone(settled));
      return { settled, dueAt: inOrder[over.length]?.[1] };
    },
    subscribe: () => () => {},
    runAgain() {},
    forget(ids) {
      recorded = recorded.filter(({ id }) => !ids.includes(id));
    },
  };
}
