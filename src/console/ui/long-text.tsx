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
import { saveAs } from './save-file.ts';

/** No more than this is ever drawn at once, which keeps the page responsive whatever the size of the whole. */
const PART_CHARS = 30_000;

interface Props {
  /** With a `ref`, or `isCut` and `loadWhole`, the text is only the start. */
  value: { text: string; ref?: string; isCut?: boolean };
  /** A `result` may be data or prose, and is shown as whichever it looks like. */
  as: 'markdown' | 'plain' | 'code' | 'result';
  loadWhole?(): Promise<string>;
  /** Shows the last part, for a text that is growing. */
  followsEnd?: boolean;
}

/** Any text from a user, a model, a skill or an agent. */
export function LongText({ value, as: kind, loadWhole, followsEnd }: Props) {
  const isRaw = useSignal(false);
  const format = kind === 'result' ? formatOf(value.text) : kind;
  const as = isRaw.value ? 'raw' : format;
  const loaded = useSignal<{ start: string; text: string }>();
  const chosen = useSignal<number>();
  const loading = useAction();
  const { ref } = value;
  const whole = loaded.value?.start === value.text ? loaded.value.text : undefined;
  const load = ref ? () => api.getValue(ref).then(asText) : value.isCut ? loadWhole : undefined;

  const original = whole ?? value.text;
  const text = useMemo(() => (as === 'code' ? indent(original) : original), [original, as]);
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
    <div class={`long-text as-${as}`}>
      <div class="text-tools">
        <Button
          kind="quiet"
          icon="code"
          label="Show the raw text"
          isPressed={isRaw.value}
          onClick={() => {
            isRaw.value = !isRaw.value;
          }}
        />
        <Copy text={whole ?? load ?? original} />
      </div>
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
          <Button kind="quiet" icon="download" label="Download all" onClick={() => saveAs('evercrew.txt', original)} />
        </div>
      )}
      {as === 'markdown' && <Markdown text={shown} />}
      {(as === 'code' || as === 'raw') && <Code text={shown} isJson={as === 'code' && /^[[{]/.test(text)} />}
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

function formatOf(text: string): 'code' | 'plain' | 'markdown' {
  if (/^(\{\s*["}]|\[\s*["[\]{]|\[[^a-z]*$)/i.test(text.slice(0, 200))) return 'code';
  return /\s/.test(text.trim()) ? 'markdown' : 'plain';
}
