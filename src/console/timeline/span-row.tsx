import type { WaitingFor } from '../../protocol/resources.ts';
import type { CallNote, Span } from '../../protocol/views.ts';
import { isOperator } from '../data/shared.ts';
import { Collapsible, Labelled } from '../ui/fold.tsx';
import { duration, skillLabel, summarizeArguments, tokensAndCost, tokensInFull, WAITS } from '../ui/format.ts';
import { Icon, type IconName } from '../ui/icon.tsx';
import { LongText } from '../ui/long-text.tsx';
import { Facts } from '../ui/page.tsx';
import { labelOf, StatusMark, toneOf } from '../ui/status.tsx';
import { ModelCallDetail } from './model-call.tsx';

const KINDS: Record<Span['kind'], { icon: IconName; input: string; output: string; label(name: string): string }> = {
  model: {
    icon: 'model',
    input: '',
    output: 'Reply',
    label: (name) => (name === 'summary' ? 'Summary' : 'Model call'),
  },
  skill: { icon: 'skill', input: 'Arguments', output: 'Result', label: skillLabel },
  wait: { icon: 'clock', input: 'Asked', output: 'Answer', label: (name) => WAITS[name as WaitingFor['reason']] },
  retry: { icon: 'retry', input: '', output: 'Cause', label: () => 'Model retry' },
  steer: { icon: 'steer', input: 'Guidance', output: '', label: () => 'Steered' },
};

const NOTES: Record<CallNote['kind'], string> = {
  throw: 'Threw',
  step: 'Step',
  timer: 'Timer',
  notification: 'Notification',
  question: 'Question',
};

interface Props {
  span: Span;
  bar: { left: string; width: string };
  offset: number;
  ms: number;
}

export function SpanRow({ span, bar, offset, ms }: Props) {
  const { kind, name, input, output, usage, ending, tries, endedAt, modelCallId, firstTokenMs, notes } = span;
  const look = KINDS[kind];
  const note = usage
    ? tokensAndCost(usage)
    : kind === 'skill'
      ? summarizeArguments(input?.text ?? '')
      : input?.text.slice(0, 200);
  const showsPrompt = modelCallId && isOperator.value;
  return (
    <Collapsible
      class={`span span-${kind} ${ending ? `span-ended ${toneOf(ending)}` : ''} ${endedAt === undefined ? 'span-open' : ''}`}
      summary={
        <>
          <span class="span-name">
            <Icon name={look.icon} />
            <span class="ellipsis">
              {look.label(name)} <span class="muted">{note}</span>
            </span>
            {tries && <span class="tag">{tries} tries</span>}
            {ending && <span class="pill">{labelOf(ending)}</span>}
          </span>
          <span class="track">
            <span class="bar" style={bar} />
          </span>
          <span class="span-time number">{kind !== 'steer' && duration(ms)}</span>
        </>
      }
    >
      <Facts
        facts={{
          'Began after': duration(offset),
          Model: span.model,
          'First token after': firstTokenMs !== undefined && duration(firstTokenMs),
          Tokens: usage && tokensInFull(usage),
          Tries: tries,
        }}
      />
      {ending === 'interrupted' && <p class="muted">Its server stopped. The time includes the wait for another.</p>}
      {input && (
        <Labelled label={look.input}>
          <LongText as="code" value={input} />
        </Labelled>
      )}
      {notes && <Notes notes={notes} />}
      {showsPrompt && <ModelCallDetail key={endedAt} id={modelCallId} />}
      {output?.text && !showsPrompt && (
        <Labelled label={ending === 'failed' ? 'Error' : look.output}>
          <LongText as="code" value={output} />
        </Labelled>
      )}
    </Collapsible>
  );
}

function Notes({ notes }: { notes: CallNote[] }) {
  return (
    <Labelled label="Steps, waits and throws">
      <ul class="notes">
        {notes.map(({ kind, name, isOpen, value, error, stack }, index) => (
          <li key={index}>
            <div class="row wrap">
              <StatusMark status={error !== undefined ? 'failed' : isOpen ? 'pending' : 'completed'} />
              <strong>{NOTES[kind]}</strong>
              {name && <code>{name}</code>}
              <span class="muted">{error ?? value}</span>
            </div>
            {stack && (
              <Collapsible summary="Stack">
                <LongText as="code" value={{ text: stack }} />
              </Collapsible>
            )}
          </li>
        ))}
      </ul>
    </Labelled>
  );
}
