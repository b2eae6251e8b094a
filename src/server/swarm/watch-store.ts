import { coalesced } from '../../common/timing.ts';
import type { Topic } from '../../store/changes.ts';
import type { Store } from '../../store/store.ts';

/**
 * Runs `job` after each change, never overlapping itself, while the store is open. Returns a function that triggers it
 * at once.
 */
export function watchStore(
  store: Store,
  topics: Topic[],
  job: () => Promise<void>,
  onError: (error: unknown) => void,
): () => void {
  const run = coalesced(() => job().catch(onError));
  const wake = () => void (store.changes.ending || run());
  store.changes.subscribe(topics, wake);
  return wake;
}
