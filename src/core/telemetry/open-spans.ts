import type { Span } from '@opentelemetry/api';
import type { Fact } from '../../store/facts.ts';
import { unpack } from '../../store/packed.ts';
import { findTurn } from '../../store/rows.ts';
import type { Db, Store } from '../../store/store.ts';
import type { Row, Thread } from '../../store/tables.ts';
import { typeOfFailure } from './error-types.ts';
import { endSpan, untraced } from './tracing.ts';

interface Ending {
  status: string;
  errorType?: string;
  turn?: Row<'turns'>;
}

interface Open {
  span: Span;
  turn?: number;
  watch: AbortController;
}

/** Holds the spans that this process has begun until their work ends, which it may do in another process. */
export class OpenSpans {
  readonly #store: Store;
  readonly #byThread = new Map<number, Set<Open>>();

  constructor(store: Store) {
    this.#store = store;
  }

  onFact(fact: Fact): void {
    if (fact.kind === 'span') this.#hold(fact);
    // Ends the span now instead of waiting for the store's notification, or a script could exit before it is exported.
    if (fact.kind === 'turn-ended') {
      const open = [...(this.#byThread.get(fact.thread.n) ?? [])].find(({ turn }) => turn === fact.turn.id);
      if (open) this.#end(fact.thread.n, open, endingOf(fact.turn));
    }
  }

  #hold({ span, thread, turn }: Extract<Fact, { kind: 'span' }>): void {
    if (!span.isRecording()) return;
    const open = { span, turn, watch: new AbortController() };
    this.#byThread.set(thread.n, (this.#byThread.get(thread.n) ?? new Set()).add(open));
    untraced(() =>
      this.#store
        .until([`ended:${thread.n}`, 'erasures'], ({ db }) => storedEnding(db, thread, turn), open.watch.signal)
        .catch((): Ending => ({ status: 'handed_over' }))
        .then((ending) => this.#end(thread.n, open, ending)),
    );
  }

  #end(thread: number, open: Open, { status, errorType, turn }: Ending): void {
    const ofThread = this.#byThread.get(thread);
    if (!ofThread?.delete(open)) return;
    if (ofThread.size === 0) this.#byThread.delete(thread);
    open.watch.abort();
    open.span.setAttributes({
      'evercrew.status': status,
      'gen_ai.usage.input_tokens': turn?.input_tokens,
      'gen_ai.usage.output_tokens': turn?.output_tokens,
    });
    endSpan(open.span, status === 'failed' ? (errorType ?? 'other') : undefined);
  }
}

function endingOf(turn: Row<'turns'>): Ending {
  return { status: turn.status, errorType: typeOfFailure(unpack(turn.error)), turn };
}

async function storedEnding(db: Db, thread: Thread, turn: number | undefined): Promise<Ending | undefined> {
  const ending = await read();
  return ending?.status === 'running' ? undefined : (ending ?? { status: 'deleted' });

  async function read(): Promise<Ending | undefined> {
    if (turn !== undefined) return findTurn(db, turn).then((row) => row && endingOf(row));
    const table = thread.kind === 'run' ? 'runs' : 'requests';
    return db.selectFrom(table).select('status').where('thread', '=', thread.n).executeTakeFirst();
  }
}
