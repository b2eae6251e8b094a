import { useSignal } from '@preact/signals';
import { Button } from './button.tsx';

/** A page served over plain HTTP has no clipboard, and so no button. */
export function Copy({ text, label = 'Copy' }: { text: string; label?: string }) {
  const outcome = useSignal<'check' | 'alert'>();
  if (!navigator.clipboard) return null;

  async function copy() {
    outcome.value = await navigator.clipboard.writeText(text).then(
      () => 'check' as const,
      () => 'alert' as const,
    );
    setTimeout(() => {
      outcome.value = undefined;
    }, 1500);
  }
  const said = outcome.value && { check: 'Copied', alert: 'The browser refused to copy' }[outcome.value];
  return <Button kind="quiet" icon={outcome.value ?? 'copy'} label={said ?? label} onClick={copy} />;
}
