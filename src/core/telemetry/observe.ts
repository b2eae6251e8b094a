import type { Fact } from '../../store/facts.ts';
import type { Db, Store } from '../../store/store.ts';
import type { Log } from './log.ts';
import { type Line, lineFor } from './log-lines.ts';
import { OpenSpans } from './open-spans.ts';
import { type Trace, traceFields, tracing, untraced } from './tracing.ts';
import { storedTrace } from './work-spans.ts';

let count: ((fact: Fact) => void) | undefined;

/** Only a process that serves `/metrics` counts, so that no other has to load the metrics code. */
export function countFactsWith(counter: (fact: Fact) => void): void {
  count = counter;
}

/** Turns what this process does to a store into log lines, metrics and the ends of spans. */
export function observe(store: Store, log: Log): void {
  const spans = new OpenSpans(store);
  store.facts.listen((fact) => {
    spans.onFact(fact);
    count?.(fact);
    const line = lineFor(fact);
    if (line && log.isLevelEnabled(line.level)) write(store, log, line);
  });
}

function write(store: Store, log: Log, { level, message, fields, trace }: Line): void {
  const writeLine = (known: Trace) => log[level]({ ...fields, ...traceFields(known) }, message);
  if (typeof trace !== 'number') writeLine(trace);
  else if (!tracing()) writeLine(null);
  else {
    untraced(() => store.read(({ db }) => latestTrace(db, trace)))
      .then(writeLine, () => writeLine(null))
      .catch(() => {});
  }
}

async function latestTrace(db: Db, thread: number): Promise<Trace> {
  const turns = db.selectFrom('turns').select('trace').where('thread', '=', thread).orderBy('id', 'desc');
  return (await turns.limit(1).executeTakeFirst())?.trace ?? storedTrace(db, thread);
}
