import { useSignal } from '@preact/signals';
import { Fragment } from 'preact';
import type { Preview } from '../../protocol/text.ts';
import type { CallView, Happening, TurnView } from '../../protocol/views.ts';
import { to } from '../data/route.ts';
import { describeDecision } from '../inbox/approval.tsx';
import { streamedText } from '../live/connection.ts';
import { Timeline } from '../timeline/timeline.tsx';
import { Button } from '../ui/button.tsx';
import { Files } from '../ui/files.tsx';
import { Collapsible, Labelled } from '../ui/fold.tsx';
import { duration, skillLabel, summarizeArguments, tokensAndCost, tokensInFull } from '../ui/format.ts';
import { Icon } from '../ui/icon.tsx';
import { Avatar } from '../ui/links.tsx';
import { LongText } from '../ui/long-text.tsx';
import { StatusMark } from '../ui/status.tsx';
import { Ago } from '../ui/time.tsx';
import { EditForm, TurnActions } from './turn-actions.tsx';

export function UserMessage({ message, isQueued }: { message: Preview; isQueued?: boolean }) {
  return (
    <div class="user-message">
      <span class="unseen">You: </span>
      {message.text && (
        <div class="bubble">
          <LongText as="plain" value={message} />
        </div>
      )}
      {isQueued && <span class="muted small">Queued</span>}
    </div>
  );
}

export interface TurnProps {
  chatId: string;
  turn: TurnView;
  agent: string;
  /** The turn waits, for a reason that is shown below it. */
  isWaiting: boolean;
  /** The first message after it, unless it is the last turn. */
  nextMessageId?: string;
}

export function Turn(props: TurnProps) {
  const { chatId, turn, agent, isWaiting } = props;
  const { turnId, message, steps, status, error, usage, startedAt, endedAt } = turn;
  const isEditing = useSignal(false);
  const showsTimeline = useSignal(false);
  const toggle = (flag: typeof isEditing) => () => {
    flag.value = !flag.value;
  };
  const hasOpenCall = steps.at(-1)?.calls.some(({ ok }) => ok === undefined);
  return (
    <article class="turn">
      {isEditing.value ? (
        <EditForm {...props} onClose={toggle(isEditing)} />
      ) : (
        message && <UserMessage message={message} />
      )}
      <Files files={turn.inputFiles} />
      <div class="reply">
        <div class="reply-head">
          <Avatar name={agent} />
          <strong class="ellipsis">{agent}</strong>
          {!message && <span class="tag">News from the crew</span>}
          <span class="muted small">
            <Ago at={startedAt} />
          </span>
        </div>
        {steps.map((step, index) => (
          <Fragment key={index}>
            {step.text.text && (
              <LongText as={turn.isTyped && index === steps.length - 1 ? 'code' : 'markdown'} value={step.text} />
            )}
            {step.isFiltered && (
              <p class="waiting">
                <Icon name="alert" />
                The model's content filter ended this reply early.
              </p>
            )}
            {step.calls.length > 0 && (
              <div class="calls">
                {step.calls.map((call) => (
                  <Call key={call.callId} call={call} isWaiting={isWaiting} />
                ))}
              </div>
            )}
          </Fragment>
        ))}
        {status === 'running' && <Streaming turn={turn} isQuiet={isWaiting || !!hasOpenCall} />}
        {status === 'completed' && steps.every(({ text }) => !text.text.trim()) && (
          <p class="muted small">The model wrote no reply.</p>
        )}
        {status === 'stopped' && <p class="muted small">Stopped.</p>}
        {status === 'failed' && (
          <p class="problem">
            <Icon name="alert" />
            <span>
              <strong>The reply failed.</strong> {error}
            </span>
          </p>
        )}
        <Files files={turn.files} />
        <div class={`reply-facts muted small ${status}`}>
          {endedAt !== undefined && <TurnActions {...props} onEdit={toggle(isEditing)} />}
          <Button
            kind="quiet"
            icon="jobs"
            label="Timeline"
            isExpanded={showsTimeline.value}
            onClick={toggle(showsTimeline)}
          />
          {endedAt !== undefined && (
            <span class="ellipsis" title={tokensInFull(usage)}>
              {duration(endedAt - startedAt)} · {tokensAndCost(usage)}
            </span>
          )}
        </div>
        {showsTimeline.value && (
          <Timeline of={{ chat: chatId, turn: turnId }} startedAt={startedAt} endedAt={endedAt} />
        )}
      </div>
      {turn.happenings?.map((happening, index) => (
        <HappeningLine key={index} happening={happening} />
      ))}
    </article>
  );
}

function HappeningLine({ happening: { kind, jobId, subject, text, decidedBy } }: { happening: Happening }) {
  const what =
    kind === 'approved' || kind === 'refused'
      ? describeDecision({ status: kind, decidedBy, reason: text })
      : `${{ answered: 'Answered', steered: 'Steered', cancelled: 'Cancelled' }[kind]}${text ? `: ${text}` : ''}`;
  return (
    <p class="happening muted small">
      {jobId ? <a href={to.job(jobId)}>{subject || jobId}</a> : subject} · {what}
    </p>
  );
}

/** The text that no recorded step holds yet. */
function Streaming({ turn, isQuiet }: { turn: TurnView; isQuiet: boolean }) {
  const streamed = streamedText.value;
  const text = streamed?.turnId === turn.turnId ? streamed.text.slice(turn.textLength).replace(/^\n\n/, '') : '';
  if (text) return <LongText as="markdown" value={{ text }} followsEnd />;
  return isQuiet ? null : (
    <span class="typing" aria-hidden="true">
      <i />
      <i />
      <i />
    </span>
  );
}

function Call({ call, isWaiting }: { call: CallView; isWaiting: boolean }) {
  const open = isWaiting ? 'queued' : 'running';
  return (
    <Collapsible
      class="call"
      summary={
        <>
          <span class="call-name" title={call.name}>
            {skillLabel(call.name)}
          </span>
          <span class="ellipsis muted grow">{summarizeArguments(call.arguments.text)}</span>
          {call.approval && call.approval.status !== 'open' && (
            <span class="muted small ellipsis">{describeDecision(call.approval)}</span>
          )}
          <StatusMark status={call.ok === undefined ? open : (call.ending ?? 'completed')} />
        </>
      }
    >
      <Labelled label="Arguments">
        <LongText as="code" value={call.arguments} />
      </Labelled>
      {call.result && (
        <Labelled label={call.ending === 'failed' ? 'Error' : 'Result'}>
          <LongText as="code" value={call.result} />
        </Labelled>
      )}
    </Collapsible>
  );
}
