import { ModelError } from './types.ts';

const DEFAULT_SILENCE_MS = 300_000;
/** Keep-alives show that the server is there, not that it will ever answer: they buy this many silences. */
const KEEP_ALIVE_FACTOR = 4;

/** Aborts one request when its server has been silent for too long, or when its caller aborts. */
export class SilenceTimeout {
  readonly #controller = new AbortController();
  readonly #caller: AbortSignal;
  readonly #silence: NodeJS.Timeout;
  readonly #idling: NodeJS.Timeout;

  constructor(caller: AbortSignal, silenceMs = DEFAULT_SILENCE_MS) {
    caller.throwIfAborted();
    const giveUpAfter = (ms: number, what: string) =>
      setTimeout(() => this.#controller.abort(new ModelError(`The model server sent ${what} for ${ms / 1000} s.`)), ms);
    this.#silence = giveUpAfter(silenceMs, 'nothing');
    this.#idling = giveUpAfter(Math.min(silenceMs * KEEP_ALIVE_FACTOR, 2 ** 31 - 1), 'only keep-alives');
    this.#caller = caller;
    caller.addEventListener('abort', this.abort);
  }

  get signal(): AbortSignal {
    return this.#controller.signal;
  }

  readonly abort = (): void => this.#controller.abort(this.#caller.reason);

  /** The server has sent something: a part of the reply, or only a sign of life. */
  refresh(isProgress: boolean): void {
    this.#silence.refresh();
    if (isProgress) this.#idling.refresh();
  }

  clear(): void {
    clearTimeout(this.#silence);
    clearTimeout(this.#idling);
    this.#caller.removeEventListener('abort', this.abort);
  }
}
