import { signal } from '@preact/signals';
import { useEffect } from 'preact/hooks';
import { go } from '../data/route.ts';
import { typingIn } from '../data/typing.ts';
import { Button } from '../ui/button.tsx';
import { Dialog } from '../ui/dialog.tsx';
import { NAV_ITEMS } from './places.ts';

const isShown = signal(false);

const KEYS: [keys: string[], does: string][] = [
  ...NAV_ITEMS.map(({ key, name }): [string[], string] => [['g', key], name]),
  [['/'], 'Type in the first field'],
  [['Esc'], 'Leave the field'],
  [['Enter'], 'Send'],
  [['Shift', 'Enter'], 'New line'],
  [['Ctrl', 'Enter'], 'Send from a JSON field'],
  [['?'], 'This list'],
];

export function showShortcuts(): void {
  isShown.value = true;
}

export function Shortcuts() {
  useEffect(listen, []);
  const close = () => {
    isShown.value = false;
  };
  if (!isShown.value) return null;
  return (
    <Dialog title="Keyboard shortcuts" onClose={close}>
      <dl class="keys">
        {KEYS.map(([keys, does]) => (
          <div key={does}>
            <dt>{does}</dt>
            <dd>
              {keys.map((key) => (
                <kbd key={key}>{key}</kbd>
              ))}
            </dd>
          </div>
        ))}
      </dl>
      <div class="row end">
        <Button onClick={close}>Close</Button>
      </div>
    </Dialog>
  );
}

function listen(): () => void {
  let last = '';
  const onKeyDown = (event: KeyboardEvent) => {
    const { key, target } = event;
    if (event.ctrlKey || event.metaKey || event.altKey || document.querySelector('dialog[open]')) return;
    if (target instanceof Element && target.matches('textarea, input, select')) {
      if (key === 'Escape' && !event.isComposing) document.querySelector('main')?.focus();
      return;
    }
    if (typingIn()) return;
    const place = last === 'g' && NAV_ITEMS.find((each) => each.key === key);
    last = key;
    if (place) go(place.href);
    else if (key === '/') document.querySelector<HTMLElement>('main :is(textarea, input[type=search])')?.focus();
    else if (key === '?') showShortcuts();
    else return;
    event.preventDefault();
  };
  addEventListener('keydown', onKeyDown);
  return () => removeEventListener('keydown', onKeyDown);
}
