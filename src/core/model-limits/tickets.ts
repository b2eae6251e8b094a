import { randomUUID } from 'node:crypto';
import { coalesced, unlessAborted } from '../../common/timing.ts';
import type { Db, Store, Tx } from '../../store/store.ts';

interface Pool {
  name: string;
  size: number;
  /** The id of this process. */
  process: string;
}

/** A line in the store that all processes join. A ticket counts for as long as its process's lease holds. */
export class Tickets {
  readonly #store: Store;
  readonly #pool: Pool;
  /** For each of this process's tickets that is in the line and has not been called. */
  readonly #waiting = new Map<string, (isCalled: boolean) => void>();
  /** One query serves all who wait here. It fails only as the store closes, which aborts their calls. */
  readonly #check = coalesced(() => this.#callFront().catch(() => {}));
  #unsubscribe?: () => void;

  constructor(store: Store, pool: Pool) {
    this.#store = store.retrying().scopedTo({ name: `tickets ${pool.name}` });
    this.#pool = pool;
  }

  /** `giveBack` must be called once, whether or not the ticket was called. It never rejects. */
  draw({ signal, onWait }: { signal: AbortSignal; onWait?(): void }) {
    const id = randomUUID();
    const drawn = this.#enterLine(id);
    const wait = () =>
      new Promise<void>((resolve) => {
        if (signal.aborted) return;
        this.#waiting.set(id, (isCalled) => (isCalled ? resolve() : onWait?.()));
        this.#unsubscribe ??= this.#store.changes.subscribe(['tickets', 'leases'], this.#check);
        void this.#check();
      });
    const remove = async ({ db, announce }: Tx) => {
      await db.deleteFrom('model_tickets').where('id', '=', id).execute();
      announce('tickets');
    };
    return {
      called: unlessAborted(drawn.then(wait), signal),
      giveBack: (): Promise<void> => {
        this.#forget(id);
        return drawn.then(() => this.#store.write(remove)).catch(() => {});
      },
    };
  }

  /** It is synced, as is giving it back: nothing would notice that a crash of the database had undone either. */
  async #enterLine(id: string): Promise<void> {
    const { name: pool, process } = this.#pool;
    await this.#store.write(({ db }) =>
      db
        .insertInto('model_tickets')
        .values({ id, pool, process })
        .onConflict((conflict) => conflict.doNothing())
        .execute(),
    );
  }

  async #callFront(): Promise<void> {
    const waiting = [...this.#waiting];
    const front = await this.#store.read(({ db }) => frontOf(db, this.#pool));
    for (const [id, tell] of waiting) {
      if (this.#waiting.has(id)) tell(front.has(id));
      if (front.has(id)) this.#forget(id);
      // Its row went when another process took this one for gone.
      else if (front.size < this.#pool.size && this.#waiting.has(id))
        await this.#enterLine(id).then(() => void this.#check());
    }
  }

  #forget(id: string): void {
    this.#waiting.delete(id);
    if (this.#waiting.size > 0) return;
    this.#unsubscribe?.();
    this.#unsubscribe = undefined;
  }
}

async function frontOf(db: Db, { name, size, process }: Pool): Promise<Set<string>> {
  const live = db.selectFrom('leases').select('leases.process').where('is_expired', '=', 0);
  const rows = await db
    .selectFrom('model_tickets')
    .select('id')
    .where('pool', '=', name)
    .where((eb) => eb('process', '=', process).or('process', 'in', live))
    .orderBy('n')
    .limit(size)
    .execute();
  return new Set(rows.map(({ id }) => id));
}
