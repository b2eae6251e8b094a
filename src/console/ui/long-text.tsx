import { useSignal } from '@preact/signals';
import { useMemo } from 'preact/hooks';
import { asText } from '../../protocol/json.ts';
import { api } from '../api/api.ts';
import { useAction } from '../data/action.ts';
import { Button } from './button.tsx';
import { Code, indent } from './code.tsx';
import { Copy } from './copy.tsx';
import { Markdown } from './markdown.tsx';
import { ErrorMessage } from './notices.tsx';

/** No more than this is ever drawn at once, which keeps the page responsive whatever the size of the whole. */
const PART_CHARS = 30_000;

interface Props {
  /** With a `ref`, or `isCut` and `loadWhole`, the text is only the start. */
  value: { text: string; ref?: string; isCut?: boolean };
  as: 'markdown' | 'plain' | 'code';
  loadWhole?(): Promise<string>;
  /** Shows the last part, for a text that is growing. */
  followsEnd?: boolean;
}

/** Any text from a user, a model, a skill or an agent. */
export function LongText({ value, as, loadWhole, followsEnd }: Props) {
  const loaded = useSignal<{ start: string; text: string }>();
  const chosen = useSignal<number>();
  const loading = useAction();
  const { ref } = value;
  const whole = loaded.value?.start === value.text ? loaded.value.text : undefined;
  const load = ref ? () => api.getValue(ref).then(asText) : value.isCut ? loadWhole : undefined;

  const original = whole ?? value.text;
  const text = useMemo(() => (as === 'code' ? indent(original) : original), [original]);
  const parts = Math.max(1, Math.ceil(text.length / PART_CHARS));
  const part = Math.min(parts - 1, chosen.value ?? (followsEnd ? parts - 1 : 0));
  const shown = text.slice(edge(text, part), edge(text, part + 1));
  const turnTo = (next: number) => () => {
    chosen.value = next;
  };
  const showAll = async () => {
    loaded.value = { start: value.text, text: (await load?.()) ?? value.text };
  };

  return (
    <div class="long-text">
      {parts > 1 && (
        <div class="parts">
          <span class="grow">
            Part {part + 1} of {parts} · {text.length.toLocaleString('en')} characters
          </span>
          <Button kind="quiet" isDisabled={part === 0} onClick={turnTo(part - 1)}>
            Previous
          </Button>
          <Button kind="quiet" isDisabled={part === parts - 1} onClick={turnTo(part + 1)}>
            Next
          </Button>
          <Copy text={original} label="Copy all" />
          <Button kind="quiet" icon="download" label="Download all" onClick={() => download(original)} />
        </div>
      )}
      {as === 'markdown' && <Markdown text={shown} />}
      {as === 'code' && <Code text={shown} isJson={/^[[{]/.test(text)} />}
      {as === 'plain' && (
        <div class="plain" dir="auto">
          {shown}
        </div>
      )}
      {load && whole === undefined && (
        <Button icon={loading.isBusy ? 'spinner' : 'down'} onClick={() => loading.run(showAll)}>
          Show all
        </Button>
      )}
      <ErrorMessage error={loading.error} />
    </div>
  );
}

/** Where a part begins: at a line's start if one is near, and never inside a character. */
function edge(text: string, part: number): number {
  const at = part * PART_CHARS;
  if (at === 0 || at >= text.length) return at;
  const before = text.slice(at - 1000, at);
  if (before.includes('\n')) return at - 1000 + before.lastIndexOf('\n') + 1;
  return /[\ud800-\udbff]$/.test(before) ? at - 1 : at;
}

function download(text: string): void {
  const href = URL.createObjectURL(new Blob([text], { type: 'text/plain' }));
  Object.assign(document.createElement('a'), { href, download: 'evercrew.txt' }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
