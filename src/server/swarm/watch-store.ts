import { coalesced } from '../../common/timing.ts';
import type { Topic } from '../../store/changes.ts';
import type { Store } from '../../store/store.ts';

/** Runs a job after each change, never overlapping itself, for as long as the store is open. Returns what runs it now. */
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
