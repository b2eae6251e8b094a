import { useSignal, useSignalEffect } from '@preact/signals';
import { messageOf } from '../../protocol/errors.ts';
import { link, refreshAll } from '../live/link.ts';

/** Something that a person asks for: one at a time, with the cause kept if it fails. */
export function useAction() {
  const isBusy = useSignal(false);
  const error = useSignal<string>();
  // What failed for want of a server is no news once that is back.
  useSignalEffect(() => {
    if (link.value === 'online') error.value = undefined;
  });
  return {
    isBusy: isBusy.value,
    error: error.value,
    async run(work: () => Promise<unknown>): Promise<void> {
      if (isBusy.peek()) return;
      isBusy.value = true;
      error.value = undefined;
      try {
        await work();
        refreshAll();
      } catch (failure) {
        error.value = messageOf(failure);
      } finally {
        isBusy.value = false;
      }
    },
  };
}
