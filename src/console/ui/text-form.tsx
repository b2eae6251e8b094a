import type { ComponentChildren } from 'preact';
import { useLayoutEffect, useRef } from 'preact/hooks';
import { useAction } from '../data/action.ts';
import { type Draft, draftOf, editDraft, isBlank } from '../data/drafts.ts';
import { sendInOrder } from '../data/outbox.ts';
import { setTypingIn, typingIn } from '../data/typing.ts';
import { AttachButton, useUploads } from './attach.tsx';
import { Button } from './button.tsx';
import { Files } from './files.tsx';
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
  takesFiles?: boolean;
  mayBeEmpty?: boolean;
  send(draft: Draft): Promise<unknown>;
  /** Goes beside the button. */
  children?: ComponentChildren;
}

export function TextForm(props: Props) {
  const { name, label, placeholder, initial, verb, kind, takesFocus, takesFiles, mayBeEmpty, send, children } = props;
  const draft = draftOf(name, initial);
  const { text, files } = draft.value;
  const action = useAction();
  const uploads = useUploads(name);
  const field = useRef<HTMLTextAreaElement>(null);
  const canSend = () => (mayBeEmpty || !isBlank(draft.peek())) && !uploads.isBusy;

  function focus() {
    field.current?.focus();
    field.current?.setSelectionRange(text.length, text.length);
  }
  useLayoutEffect(() => {
    if (takesFocus) focus();
  }, [name]);
  useLayoutEffect(() => {
    if (typingIn() === name && document.activeElement === document.body) field.current?.focus();
  });
  useLayoutEffect(() => {
    if (field.current && !CSS.supports('field-sizing', 'content')) fitHeight(field.current);
  }, [text]);

  function submit(event: Event) {
    event.preventDefault();
    if (!canSend()) return;
    if (kind === 'composer') return void action.runBeside(() => sendInOrder(name, send));
    const sent = draft.peek();
    action.run(async () => {
      await send(sent);
      // More may have been typed meanwhile.
      const typed = draft.peek().text;
      const rest = kind !== 'code' && typed.startsWith(sent.text) ? typed.slice(sent.text.length) : typed;
      editDraft(name, { text: rest, files: [] });
      if (!rest) setTypingIn(undefined);
    });
  }

  function onKeyDown(event: KeyboardEvent) {
    if (event.key !== 'Enter' || event.isComposing) return;
    if (event.ctrlKey || event.metaKey || (kind !== 'code' && !event.shiftKey)) submit(event);
  }

  function takeFiles(event: Event, data: DataTransfer | null) {
    // Text that is copied from an office program comes with a picture of itself.
    if (!takesFiles || !data?.files.length || data.types.includes('text/plain')) return;
    event.preventDefault();
    uploads.add([...data.files]);
  }

  const isDisabled = !canSend() || action.isBusy;
  return (
    <form class={`text-form ${kind ?? 'inline'}`} onSubmit={submit}>
      <Files files={files} onRemove={(file) => editDraft(name, { files: files.filter((each) => each !== file) })} />
      <div class="field">
        <textarea
          ref={field}
          name="text"
          rows={1}
          aria-label={label}
          placeholder={placeholder}
          spellcheck={kind !== 'code'}
          value={text}
          onInput={(event) => {
            setTypingIn(name);
            editDraft(name, { text: event.currentTarget.value });
          }}
          onKeyDown={onKeyDown}
          onPaste={(event) => takeFiles(event, event.clipboardData)}
          onDrop={(event) => takeFiles(event, event.dataTransfer)}
        />
        <div class="field-actions">
          {takesFiles && <AttachButton uploads={uploads} />}
          {children}
          {kind === 'composer' ? (
            <Button kind="primary" icon="up" label={verb} isSubmit isDisabled={isDisabled} />
          ) : (
            <Button kind="primary" isSubmit isDisabled={isDisabled}>
              {verb}
            </Button>
          )}
        </div>
      </div>
      <ErrorMessage error={action.error ?? uploads.error} />
    </form>
  );
}

function fitHeight(field: HTMLTextAreaElement): void {
  field.style.height = 'auto';
  field.style.height = `${field.scrollHeight}px`;
}
