import { ModelError } from './types.ts';

/** How long a model that has failed is passed over, unless its server names a time. */
const COOLDOWN_MS = 30_000;
const MAX_COOLDOWN_MS = 10 * 60_000;

/** Takes a call down an agent's list of models, and remembers which of them have lately failed. */
export class Fallbacks {
  readonly #downUntil: number[] = [];

  /** A model that is cooling down is tried last, and not left out: it may be the only one that has come back. */
  async call<Choice extends { model: string }, Reply>(
    choices: Choice[],
    ask: (choice: Choice) => Promise<Reply>,
  ): Promise<Reply> {
    const now = performance.now();
    const rank = (index: number) => Number((this.#downUntil[index] ?? 0) > now);
    const failures: Failure[] = [];
    for (const [index, choice] of [...choices.entries()].sort(([a], [b]) => rank(a) - rank(b))) {
      try {
        const reply = await ask(choice);
        this.#downUntil[index] = 0;
        return reply;
      } catch (error) {
        if (!(error instanceof ModelError) || error.overflow?.certainty === 'certain') throw error;
        failures.push({ model: choice.model, error });
        // Another model would be asked the same bad request, or be used to get round a content filter.
        if (!error.isUnavailable && index === 0) throw error;
        if (!error.isUnavailable) continue;
        this.#downUntil[index] = performance.now() + Math.min(error.retryAfterMs ?? COOLDOWN_MS, MAX_COOLDOWN_MS);
      }
    }
    throw combined(failures);
  }
}

interface Failure {
  model: string;
  error: ModelError;
}

/** Names every model's cause. The call is worth another attempt as soon as one of the models is. */
function combined(failures: Failure[]): ModelError {
  const [first, ...others] = failures;
  if (first && others.length === 0) return first.error;
  const passing = failures.map(({ error }) => error).filter(({ isLasting }) => !isLasting);
  const waits = passing.flatMap(({ retryAfterMs }) => retryAfterMs ?? []);
  return new ModelError(failures.map(({ model, error }) => `${error.message} [${model}]`).join('; '), {
    isLasting: passing.length === 0,
    retryAfterMs: waits.length > 0 && waits.length === passing.length ? Math.min(...waits) : undefined,
    overflow: passing.find(({ overflow }) => overflow)?.overflow,
  });
}
