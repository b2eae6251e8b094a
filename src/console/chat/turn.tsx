import { Fragment } from 'preact';
import { joinTexts, type Preview } from '../../protocol/text.ts';
import type { CallView, TurnView } from '../../protocol/views.ts';
import { streamedText } from '../live/connection.ts';
import { Copy } from '../ui/copy.tsx';
import { Collapsible, Labelled } from '../ui/fold.tsx';
import { duration, skillLabel, summarizeArguments, tokensAndCost, tokensInFull } from '../ui/format.ts';
import { Icon } from '../ui/icon.tsx';
import { Avatar } from '../ui/links.tsx';
import { LongText } from '../ui/long-text.tsx';
import { StatusMark } from '../ui/status.tsx';
import { Ago } from '../ui/time.tsx';

export function UserMessage({ message, isQueued }: { message: Preview; isQueued?: boolean }) {
  return (
    <div class="user-message">
      <span class="unseen">You: </span>
      <div class="bubble">
        <LongText as="plain" value={message} />
      </div>
      {isQueued && <span class="muted small">Queued</span>}
    </div>
  );
}

/** `isHeld` says that the turn waits, for a reason that is shown below it. */
export function Turn({ turn, agent, isWaiting }: { turn: TurnView; agent: string; isWaiting: boolean }) {
  const { message, steps, status, error, usage, startedAt, endedAt } = turn;
  const isWhole = steps.every(({ text }) => !text.ref);
  const text = joinTexts(...steps.map((step) => step.text.text));
  const hasOpenCall = steps.at(-1)?.calls.some(({ ok }) => ok === undefined);
  return (
    <article class="turn">
      {message && <UserMessage message={message} />}
      <div class="reply">
        <div class="reply-head">
          <Avatar name={agent} />
          <strong class="ellipsis">{agent}</strong>
          {!message && <span class="tag">News from the crew</span>}
          <span class="muted small">
            <Ago at={startedAt} />
          </span>
          {endedAt !== undefined && (
            <span class="reply-facts muted small">
              <span title={tokensInFull(usage)}>
                {duration(endedAt - startedAt)} · {tokensAndCost(usage)}
              </span>
              {text && isWhole && <Copy text={text} label="Copy the reply" />}
            </span>
          )}
        </div>
        {steps.map((step, index) => (
          <Fragment key={index}>
            {step.text.text && <LongText as="markdown" value={step.text} />}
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
        {status === 'stopped' && <p class="muted small">Stopped.</p>}
        {status === 'failed' && (
          <p class="problem">
            <Icon name="alert" />
            <span>
              <strong>The reply failed.</strong> {error}
            </span>
          </p>
        )}
      </div>
    </article>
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
          <StatusMark status={call.ok === undefined ? open : call.ok ? 'completed' : 'failed'} />
        </>
      }
    >
      <Labelled label="Arguments">
        <LongText as="code" value={call.arguments} />
      </Labelled>
      {call.result && (
        <Labelled label={call.ok ? 'Result' : 'Error'}>
          <LongText as="code" value={call.result} />
        </Labelled>
      )}
    </Collapsible>
  );
}
