import type { z } from 'zod';
import { declaredInputs, type Inputs } from '../../agent/skills/inputs.ts';
import type { Store, Tx } from '../../store/store.ts';
import type { Thread } from '../../store/tables.ts';

/** A skill that a mode adds. It runs in the transaction that records its result, and so takes effect exactly once. */
export interface BuiltIn {
  name: string;
  description: string;
  inputs: Inputs;
  /** Reading that is too slow for a transaction, which holds up other writers. `run` gets its result as `args`. */
  prepare?(store: Store, thread: Thread, args: unknown): Promise<unknown>;
  run(tx: Tx, chat: Thread, args: unknown): Promise<unknown>;
}

export function builtIn<S extends z.ZodType>(
  name: string,
  description: string,
  inputs: S,
  run: (tx: Tx, chat: Thread, args: z.output<S>) => Promise<unknown>,
): BuiltIn {
  return { name, description, inputs: declaredInputs(name, inputs), run };
}
