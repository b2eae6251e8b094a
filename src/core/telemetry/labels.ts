const MAX_VALUES = 200;
const MAX_CHARS = 128;
const OTHER = 'other';

/** The values of one label. Callers can name models and pipelines freely, and each name would be a series for ever. */
export class Labels {
  readonly #values = new Set<string>();

  admit(value: string): string {
    if (this.#values.size < MAX_VALUES && value.length <= MAX_CHARS) this.#values.add(value);
    return this.find(value);
  }

  find(value: string): string {
    return this.#values.has(value) ? value : OTHER;
  }
}
