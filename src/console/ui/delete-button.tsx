import { useSignal } from '@preact/signals';
import type { ComponentChildren } from 'preact';
import { Button } from './button.tsx';
import { Confirm } from './dialog.tsx';

interface Props {
  label: string;
  verb: string;
  work(): Promise<unknown>;
  /** What follows from it. */
  children: ComponentChildren;
}

/** A small button that asks before it deletes. */
export function DeleteButton({ label, ...confirm }: Props) {
  const isAsking = useSignal(false);
  const ask = (next: boolean) => () => {
    isAsking.value = next;
  };
  return (
    <>
      <Button kind="quiet" icon="trash" label={label} onClick={ask(true)} />
      {isAsking.value && <Confirm title={`${label}?`} onClose={ask(false)} {...confirm} />}
    </>
  );
}
