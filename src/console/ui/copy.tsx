import { useSignal } from '@preact/signals';
import { Button } from './button.tsx';

export function Copy({ text, label = 'Copy' }: { text: string | (() => Promise<string>); label?: string }) {
  const outcome = useSignal<'check' | 'alert'>();

  async function copy() {
    try {
      await writeToClipboard(typeof text === 'string' ? text : await text());
      outcome.value = 'check';
    } catch {
      outcome.value = 'alert';
    }
    setTimeout(() => {
      outcome.value = undefined;
    }, 1500);
  }
  const said = outcome.value && { check: 'Copied', alert: 'It could not be copied' }[outcome.value];
  return <Button kind="quiet" icon={outcome.value ?? 'copy'} label={said ?? label} onClick={copy} />;
}

/** A page served over plain HTTP has no `navigator.clipboard`. */
async function writeToClipboard(text: string): Promise<void> {
  if (navigator.clipboard) return navigator.clipboard.writeText(text);
  const fill = (event: ClipboardEvent) => {
    event.clipboardData?.setData('text/plain', text);
    event.preventDefault();
  };
  addEventListener('copy', fill);
  const isCopied = document.execCommand('copy');
  removeEventListener('copy', fill);
  if (!isCopied) throw new Error('The browser refused to copy.');
}
