/** Keeps the record of one request to a model. */
import type { ModelReply } from '../../agent/models/types.ts';
import type { Json } from '../../protocol/json.ts';
import { pack, packOptional } from '../../store/packed.ts';
import { prepared } from '../../store/prepared.ts';
import { findTurn } from '../../store/rows.ts';
import type { Store, Tx } from '../../store/store.ts';
import type { Row } from '../../store/tables.ts';
import { generateId } from '../threads/ids.ts';
import { type SentPrompt, storePrompt } from './prompts.ts';

/** A call that is over by then costs no transaction of its own, since it is saved with its reply. */
const SAVE_AFTER_MS = 200;

type Start = Pick<Row<'model_calls'>, 'thread' | 'turn' | 'step' | 'purpose' | 'queued_at'> & { model: string };

const upsert = prepared((db, row: Row<'model_calls'>) => {
  const { first_token_at, ended_at, ending, last_message, model, usage, error, summary } = row;
  return db
    .insertInto('model_calls')
    .values(row)
    .onConflict((conflict) =>
      conflict
        .column('id')
        .doUpdateSet({ first_token_at, ended_at, ending, last_message, model, usage, error, summary }),
    );
});

export class ModelCallLog {
  readonly #store: Store;
  #prompt: SentPrompt;
  readonly #clean: (json: string) => Json;
  #row: Omit<Row<'model_calls'>, 'setup' | 'last_message'>;
  #timer?: NodeJS.Timeout;

  constructor(store: Store, start: Start, prompt: SentPrompt, clean: (json: string) => Json) {
    this.#store = store;
    this.#prompt = prompt;
    this.#clean = clean;
    const open = { first_token_at: null, ended_at: null, ending: null, usage: null, error: null, summary: null };
    this.#row = { ...start, ...open, id: generateId('model-call'), model: pack(start.model), started_at: Date.now() };
    this.#saveIn(SAVE_AFTER_MS);
  }

  readonly sending = (transcript: SentPrompt['transcript']): void => {
    this.#prompt = { ...this.#prompt, transcript };
  };

  heard(): void {
    this.#row.first_token_at ??= Date.now();
  }

  replied({ model, usage, text, isFiltered, isCut }: ModelReply): void {
    const ending = isFiltered ? 'filtered' : isCut ? 'cut' : null;
    const summary = this.#row.purpose === 'summary' ? pack(text) : null;
    this.#row = { ...this.#row, ended_at: Date.now(), ending, model: pack(model), usage: pack(usage), summary };
    this.#saveIn(summary ? 0 : SAVE_AFTER_MS);
  }

  broke(ending: 'failed' | 'stopped' | 'interrupted', error?: string): void {
    this.#row = { ...this.#row, ended_at: Date.now(), ending, error: packOptional(error) };
    this.#saveIn(0);
  }

  async save({ db, announce }: Tx): Promise<void> {
    clearTimeout(this.#timer);
    const { thread, turn } = this.#row;
    if (!(await findTurn(db, turn))) return;
    const place = await storePrompt(db, thread, this.#prompt, this.#clean);
    await upsert(db, { ...this.#row, ...place });
    announce(`events:${thread}`);
  }

  #saveIn(ms: number): void {
    clearTimeout(this.#timer);
    // No work depends on the record, so it may be lost as the store closes.
    const save = () => void this.#store.writeUnsynced((tx) => this.save(tx)).catch(() => {});
    if (ms === 0) save();
    else this.#timer = setTimeout(save, ms).unref();
  }
}
