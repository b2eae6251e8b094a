import type { ComponentChildren } from 'preact';
import { useLayoutEffect, useRef } from 'preact/hooks';
import { useAction } from '../data/action.ts';
import { Button } from './button.tsx';
import { ErrorMessage } from './notices.tsx';

interface Props {
  title: string;
  kind?: 'drawer' | 'wide';
  onClose(): void;
  children: ComponentChildren;
}

/** Open for as long as it is rendered. The browser keeps the focus inside, and gives it back. */
export function Dialog({ title, kind, onClose, children }: Props) {
  const element = useRef<HTMLDialogElement>(null);
  useLayoutEffect(() => {
    const dialog = element.current;
    dialog?.showModal();
    return () => dialog?.close();
  }, []);
  return (
    // biome-ignore lint/a11y/useKeyWithClickEvents: a click on the backdrop does what Escape does.
    <dialog
      ref={element}
      class={kind}
      aria-label={title}
      onClose={onClose}
      onClick={({ target }) => kind === 'drawer' && target === element.current && onClose()}
    >
      {kind !== 'drawer' && <h2>{title}</h2>}
      {children}
    </dialog>
  );
}

export function Confirm({ verb, work, ...dialog }: Props & { verb: string; work(): Promise<unknown> }) {
  const action = useAction();
  return (
    <Dialog {...dialog}>
      <p class="muted">{dialog.children}</p>
      <ErrorMessage error={action.error} />
      <div class="row end">
        <Button onClick={dialog.onClose}>Keep it</Button>
        <Button kind="danger" isDisabled={action.isBusy} onClick={() => action.run(() => work().then(dialog.onClose))}>
          {verb}
        </Button>
      </div>
    </Dialog>
  );
}
