/** Edit, regenerate, retry and fork. */
import { useSignal } from '@preact/signals';
import { replyIdOf, turnOf } from '../../protocol/events.ts';
import { asText } from '../../protocol/json.ts';
import { api } from '../api/api.ts';
import { useAction } from '../data/action.ts';
import { draftOf, editDraft, isBlank } from '../data/drafts.ts';
import { go, to } from '../data/route.ts';
import { Button } from '../ui/button.tsx';
import { Confirm } from '../ui/dialog.tsx';
import { ErrorMessage } from '../ui/notices.tsx';
import { TextForm } from '../ui/text-form.tsx';
import type { TurnProps } from './turn.tsx';

const DROPS = 'All that follows is dropped, and its jobs are cancelled. What skills have done is not undone.';

const draftNameOf = ({ chatId, turn }: TurnProps) => `edit/${chatId}/${turn.messageId}`;

export function TurnActions(props: TurnProps & { onEdit(): void }) {
  const { chatId, turn, nextMessageId, onEdit } = props;
  const { turnId, messageId, message, status, steps } = turn;
  const action = useAction();
  const isAsking = useSignal(false);
  const ask = (next: boolean) => () => {
    isAsking.value = next;
  };

  // Dropping a report has its jobs reported again.
  const again = () =>
    messageId
      ? api.resendMessage(chatId, { messageId })
      : api.rewindChat(chatId, { messageId: replyIdOf(turnOf(turnId)) });
  const hasEffects = nextMessageId !== undefined || steps.some(({ calls }) => calls.length > 0);
  const regenerate = hasEffects ? ask(true) : () => action.run(again);
  const fork = async () => go(to.chat((await api.forkChat(chatId, { messageId: nextMessageId })).id));
  async function edit() {
    const name = draftNameOf(props);
    if (isBlank(draftOf(name).peek()))
      editDraft(name, { text: message?.ref ? asText(await api.getValue(message.ref)) : message?.text });
    onEdit();
  }

  return (
    <>
      {status === 'failed' ? (
        <Button icon="retry" isDisabled={action.isBusy} onClick={regenerate}>
          Retry
        </Button>
      ) : (
        <Button kind="quiet" icon="retry" label="Regenerate" isDisabled={action.isBusy} onClick={regenerate} />
      )}
      {messageId && <Button kind="quiet" icon="edit" label="Edit the message" onClick={() => action.run(edit)} />}
      <Button kind="quiet" icon="fork" label="Fork from here" onClick={() => action.run(fork)} />
      <ErrorMessage error={action.error} />
      {isAsking.value && (
        <Confirm title="Replace this reply?" verb="Replace it" work={again} onClose={ask(false)}>
          {DROPS}
        </Confirm>
      )}
    </>
  );
}

export function EditForm(props: TurnProps & { onClose(): void }) {
  const { chatId, turn, onClose } = props;
  return (
    <div class="stack">
      <TextForm
        name={draftNameOf(props)}
        label="Edited message"
        verb="Send again"
        takesFocus
        send={({ text }) => api.resendMessage(chatId, { messageId: turn.messageId ?? '', text }).then(onClose)}
      >
        <Button kind="quiet" icon="close" label="Leave it as it is" onClick={onClose} />
      </TextForm>
      <p class="muted small">{DROPS}</p>
    </div>
  );
}
