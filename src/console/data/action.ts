import { useSignal, useSignalEffect } from '@preact/signals';
import { messageOf } from '../../protocol/errors.ts';
import { connectionState, refreshAll } from '../live/connection.ts';

/** Runs a user's action, such as a button's request, one at a time. It keeps the error message if that fails. */
export function useAction() {
  const isBusy = useSignal(false);
  const error = useSignal<string>();
  // Clear the error on reconnecting, since the outage that probably caused it is over.
  useSignalEffect(() => {
    if (connectionState.value === 'online') error.value = undefined;
  });

  /** For an action that may overlap itself. */
  async function runBeside(work: () => Promise<unknown>): Promise<void> {
    error.value = undefined;
    try {
      await work();
      refreshAll();
    } catch (failure) {
      error.value = messageOf(failure);
    }
  }

  async function run(work: () => Promise<unknown>): Promise<void> {
    if (isBusy.peek()) return;
    isBusy.value = true;
    await runBeside(work);
    isBusy.value = false;
  }

  return { isBusy: isBusy.value, error: error.value, run, runBeside };
}
