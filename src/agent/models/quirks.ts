/** What this process has learnt of each model on each server, so that a refusal is met only once. */
import type { Dialect } from './chat-completions/dialect.ts';
import { type Endpoint, sourceOf } from './endpoint.ts';

export interface Quirks {
  /** The API that the server takes, where that is not the one that would be tried first. */
  api?: 'chat' | 'responses';
  dialect?: Dialect;
  refusesEncryptedReasoning?: boolean;
  /** How many replies in a row have begun with reasoning that only `</think>` ended. */
  bareClosings?: number;
}

const MAX_REMEMBERED = 1000;
const remembered = new Map<string, Quirks>();

export function quirksOf(endpoint: Endpoint): Quirks {
  return remembered.get(sourceOf(endpoint)) ?? {};
}

export function remember(endpoint: Endpoint, learnt: Quirks): void {
  const quirks = { ...quirksOf(endpoint), ...learnt };
  if (remembered.size >= MAX_REMEMBERED) remembered.clear();
  remembered.set(sourceOf(endpoint), quirks);
}
