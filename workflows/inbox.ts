import { CancellationScope, defineSignal, log, setDefaultSignalHandler, setHandler, uuid4 } from '@temporalio/workflow';
import { isRecord } from '../src/protocol/json.ts';
import { type Admitted, PUBLIC_SIGNALS, type PublicSignal } from '../src/protocol/temporal.ts';
import { records } from './activities.ts';

interface SignalSpec {
  description: string;
  /** Whether a payload has the fields that an admitted notice of this kind has. */
  hasRequiredFields(payload: Record<string, unknown>): boolean;
}

export const DECISION: SignalSpec = {
  description: 'Internal: an approval was decided',
  hasRequiredFields: ({ approvalId }) => typeof approvalId === 'string',
};

export const WAKE: SignalSpec = {
  description: 'Internal: a waiting call has news',
  hasRequiredFields: ({ index }) => typeof index === 'number',
};

/** Hands a workflow each admitted notice once, in order, and sends signals from outside through admission first. */
export class Inbox<Notice extends { kind: string }> {
  readonly #signals: Map<string, SignalSpec>;
  readonly #seen = new Set<number>();
  #early: Admitted<Notice>[] = [];
  #receive: (notice: Admitted<Notice>) => void = (notice) => this.#early.push(notice);
  #admissions: Promise<void> = Promise.resolve();
  #admitting = 0;

  constructor(signals: Record<Notice['kind'], SignalSpec>) {
    this.#signals = new Map(Object.entries(signals));
    // The default handler is set first so that it receives the signals buffered before the start in their order. Named
    // handlers would receive them grouped by name.
    setDefaultSignalHandler((name, payload) => this.#onSignal(name, payload));
    for (const [name, { description }] of this.#signals) {
      setHandler(defineSignal<[unknown]>(name), (payload) => this.#onSignal(name, payload), { description });
    }
  }

  /** False while a signal exists only in this run's history, and so would be lost if the run ended. */
  get settled(): boolean {
    return this.#admitting === 0;
  }

  /** Starts handing over notices. `known` marks those that the state read from the store already covers. */
  open(lastSeq: number, receive: (notice: Admitted<Notice>, known: boolean) => void): void {
    this.#receive = (notice) => receive(notice, notice.seq <= lastSeq);
    for (const notice of this.#early) this.#receive(notice);
    this.#early = [];
  }

  /** Resolves once the store has admitted or refused the request. */
  admit(name: PublicSignal, payload: unknown): Promise<void> {
    const key = uuid4();
    this.#admitting++;
    this.#admissions = this.#admissions.then(async () => {
      const { refused } = await CancellationScope.nonCancellable(() => records.admitSignal({ name, payload, key }));
      if (refused) log.warn(`Ignored a "${name}" signal: ${refused}`);
      this.#admitting--;
    });
    return this.#admissions;
  }

  #onSignal(name: string, payload: unknown): void {
    const spec = this.#signals.get(name);
    if (spec && isRecord(payload) && typeof payload.seq === 'number' && spec.hasRequiredFields(payload)) {
      if (this.#seen.has(payload.seq)) return;
      this.#seen.add(payload.seq);
      this.#receive({ ...payload, kind: name } as Admitted<Notice>);
    } else if (spec && PUBLIC_SIGNALS.includes(name as PublicSignal)) {
      void this.admit(name as PublicSignal, payload);
    } else {
      log.warn(`Ignored a "${name}" signal: this workflow takes no such signal from outside.`);
    }
  }
}
