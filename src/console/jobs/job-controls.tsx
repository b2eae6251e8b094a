import { useSignal } from '@preact/signals';
import { isFinal } from '../../protocol/job.ts';
import type { ApprovalInfo } from '../../protocol/resources.ts';
import type { JobSummary } from '../../protocol/views.ts';
import { api } from '../api/api.ts';
import type { Draft } from '../data/drafts.ts';
import { Approval } from '../inbox/approval.tsx';
import { Question } from '../inbox/question.tsx';
import { Button } from '../ui/button.tsx';
import { Confirm } from '../ui/dialog.tsx';
import { Icon } from '../ui/icon.tsx';
import { TextForm } from '../ui/text-form.tsx';
import { Waiting } from '../ui/waiting.tsx';

interface Props {
  job: JobSummary;
  approvals: ApprovalInfo[];
}

/** What an unfinished job is doing, and all that a person can do about it. */
export function JobControls({ job, approvals }: Props) {
  const { id, status, currentStep, progress, waitingFor } = job;
  const mode = useSignal<'steering' | 'steered' | 'cancelling'>();
  const setMode = (next?: typeof mode.value) => () => {
    mode.value = next;
  };
  const isOver = isFinal(status);
  const needsPerson = status === 'waiting_for_input';
  const isSteering = mode.value === 'steering';
  // A steer that is being typed stays, so that it can be copied.
  if (isOver && !isSteering) return null;
  const steer = (draft: Draft) => api.steerJob(id, { text: draft.text, id: draft.id }).then(setMode('steered'));
  return (
    <>
      {progress && !isOver && !job.pendingQuestion && (
        <div class="progress-text">
          <p>{progress.trim()}</p>
        </div>
      )}
      {status === 'running' && !waitingFor && (
        <p class="doing">
          <Icon name={currentStep ? 'skill' : 'model'} />
          <span class="ellipsis">{currentStep ?? 'Calling the model'}</span>
        </p>
      )}
      {waitingFor && !needsPerson && <Waiting on={waitingFor} agent={job.agent} />}
      <Question job={job} />
      {approvals.map((approval) => (
        <Approval key={approval.id} approval={approval} />
      ))}
      {isSteering && (
        <TextForm
          name={`steer/${id}`}
          label="Guidance for the worker"
          placeholder="What should it do differently?"
          verb="Send"
          takesFocus
          send={steer}
        />
      )}
      {isOver && (
        <p class="muted small" role="status">
          The job has ended, so it can no longer be steered.
        </p>
      )}
      {mode.value === 'steered' && (
        <p class="muted small" role="status">
          Sent. The worker reads it before its next model call.
        </p>
      )}
      <div class="row job-actions">
        <Button
          kind="quiet"
          icon="steer"
          isExpanded={isSteering}
          onClick={setMode(isSteering ? undefined : 'steering')}
        >
          Steer
        </Button>
        {!isOver && (
          <Button kind="quiet" icon="close" onClick={setMode('cancelling')}>
            Cancel
          </Button>
        )}
      </div>
      {mode.value === 'cancelling' && (
        <Confirm title="Cancel this job?" verb="Cancel the job" work={() => api.cancelJob(id)} onClose={setMode()}>
          It stops at once, and cannot be resumed.
        </Confirm>
      )}
    </>
  );
}
