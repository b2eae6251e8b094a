import type { ComponentChildren } from 'preact';
import { useLayoutEffect, useRef } from 'preact/hooks';
import { useAction } from '../data/action.ts';
import { type Draft, draftOf, setDraft } from '../data/drafts.ts';
import { Button } from './button.tsx';
import { ErrorMessage } from './notices.tsx';

interface Props {
  /** Names the draft. */
  name: string;
  label: string;
  placeholder?: string;
  initial?: string;
  /** The button's name. */
  verb: string;
  /** A `composer` is a chat's. In `code`, Enter starts a new line, and the text stays after it is sent. */
  kind?: 'composer' | 'code';
  takesFocus?: boolean;
  mayBeEmpty?: boolean;
  send(draft: Draft): Promise<unknown>;
  /** Goes beside the button. */
  children?: ComponentChildren;
}

export function TextForm(props: Props) {
  const { name, label, placeholder, initial, verb, kind, takesFocus, mayBeEmpty, send, children } = props;
  const draft = draftOf(name, initial);
  const { text } = draft.value;
  const action = useAction();
  const field = useRef<HTMLTextAreaElement>(null);
  const isEmpty = !mayBeEmpty && text.trim() === '';

  useLayoutEffect(() => {
    if (takesFocus) field.current?.focus();
  }, [name]);
  useLayoutEffect(() => {
    if (field.current && !CSS.supports('field-sizing', 'content')) fitHeight(field.current);
  }, [text]);

  function submit(event: Event) {
    event.preventDefault();
    const sent = draft.peek();
    if (!mayBeEmpty && sent.text.trim() === '') return;
    action.run(async () => {
      await send(sent);
      // More may have been typed meanwhile.
      const typed = draft.peek().text;
      setDraft(name, kind !== 'code' && typed.startsWith(sent.text) ? typed.slice(sent.text.length) : typed);
    });
  }

  function onKeyDown(event: KeyboardEvent) {
    if (event.key !== 'Enter' || event.isComposing) return;
    if (event.ctrlKey || event.metaKey || (kind !== 'code' && !event.shiftKey)) submit(event);
  }

  return (
    <form class={`text-form ${kind ?? 'inline'}`} onSubmit={submit}>
      <div class="field">
        <textarea
          ref={field}
          name="text"
          rows={1}
          aria-label={label}
          placeholder={placeholder}
          spellcheck={kind !== 'code'}
          value={text}
          onInput={(event) => setDraft(name, event.currentTarget.value)}
          onKeyDown={onKeyDown}
        />
        <div class="field-actions">
          {children}
          {kind === 'composer' ? (
            <Button kind="primary" icon="up" label={verb} isSubmit isDisabled={isEmpty || action.isBusy} />
          ) : (
            <Button kind="primary" isSubmit isDisabled={isEmpty || action.isBusy}>
              {verb}
            </Button>
          )}
        </div>
      </div>
      <ErrorMessage error={action.error} />
    </form>
  );
}

function fitHeight(field: HTMLTextAreaElement): void {
  field.style.height = 'auto';
  field.style.height = `${field.scrollHeight}px`;
}
