import { useSignal } from '@preact/signals';
import { asText } from '../../protocol/json.ts';
import type { ApprovalInfo } from '../../protocol/resources.ts';
import { api } from '../api/api.ts';
import { useAction } from '../data/action.ts';
import { agentName, me } from '../data/shared.ts';
import { useLive } from '../live/live.ts';
import { Button } from '../ui/button.tsx';
import { Revealed } from '../ui/code.tsx';
import { Icon } from '../ui/icon.tsx';
import { LongText } from '../ui/long-text.tsx';
import { ErrorMessage } from '../ui/notices.tsx';
import { TextForm } from '../ui/text-form.tsx';

/** The open approvals of a job, or of a chat and its jobs. */
export function useApprovals(filter: { chat: string } | { job: string }): ApprovalInfo[] {
  const { data } = useLive(JSON.stringify(filter), {
    load: (signal) => api.listApprovals(filter, { signal }),
    when: ({ work }) => work,
  });
  return data?.items ?? [];
}

export function Approval({ approval }: { approval: ApprovalInfo }) {
  const { id, name, ref, agent, chatAgent, askedBy, approver } = approval;
  const action = useAction();
  const isRefusing = useSignal(false);
  const decide = (decision: { approved: boolean; reason?: string }) => api.decideApproval(id, decision);
  const toggle = () => {
    isRefusing.value = !isRefusing.value;
  };
  return (
    <fieldset class="ask" aria-label={`Approval of ${name}`}>
      <p class="ask-head">
        <Icon name="shield" />
        <span>
          Allow{' '}
          <code>
            <Revealed text={name} />
          </code>{' '}
          to run?{(chatAgent || askedBy) && <span class="muted"> {agentName(agent)} asks.</span>}
        </span>
      </p>
      <LongText as="code" value={{ text: asText(approval.arguments), ref }} />
      {approver === 'operator' && me.data.value?.operator === false ? (
        <p class="muted small">Only the operator can decide this.</p>
      ) : isRefusing.value ? (
        <TextForm
          name={`refusal/${id}`}
          label="Reason"
          placeholder="Why not? (optional)"
          verb="Refuse"
          takesFocus
          mayBeEmpty
          send={({ text }) => decide({ approved: false, reason: text.trim() || undefined })}
        >
          <Button kind="quiet" icon="close" label="Go back" onClick={toggle} />
        </TextForm>
      ) : (
        <div class="row">
          <Button
            kind="primary"
            icon="check"
            about={id}
            isDisabled={action.isBusy}
            onClick={() => action.run(() => decide({ approved: true }))}
          >
            Approve
          </Button>
          <Button onClick={toggle}>Refuse…</Button>
        </div>
      )}
      <ErrorMessage error={action.error} />
    </fieldset>
  );
}

/** Who has decided, and why. */
export function describeDecision({ status, decidedBy, reason }: Pick<ApprovalInfo, 'status' | 'decidedBy' | 'reason'>) {
  const verdict = {
    open: 'Waiting for approval',
    approved: 'Approved',
    refused: 'Refused',
    withdrawn: 'Never decided',
  };
  const by = decidedBy && ` by ${decidedBy === 'operator' ? 'the operator' : decidedBy}`;
  return `${verdict[status]}${by ?? ''}${reason ? `: ${reason}` : ''}`;
}
