import { useSignal } from '@preact/signals';
import { Fragment } from 'preact';
import { asText } from '../../protocol/json.ts';
import type { ModelCall } from '../../protocol/views.ts';
import { api } from '../api/api.ts';
import { useLive } from '../live/live.ts';
import { Button } from '../ui/button.tsx';
import { Copy } from '../ui/copy.tsx';
import { Files } from '../ui/files.tsx';
import { Collapsible, Labelled } from '../ui/fold.tsx';
import { count } from '../ui/format.ts';
import { LongText } from '../ui/long-text.tsx';
import { Pending } from '../ui/notices.tsx';

const MESSAGES_AT_ONCE = 20;

/** All that a model was sent in one call, and what it wrote. */
export function ModelCallDetail({ id }: { id: string }) {
  const { data, error } = useLive(id, { load: (signal) => api.getModelCall(id, { signal }), isFinal: () => true });
  if (!data) return <Pending error={error} />;
  const { system, tools, messages, reply } = data;
  return (
    <>
      <Collapsible summary="System text">
        <LongText as="code" value={{ text: system }} />
      </Collapsible>
      <Collapsible summary={count(tools.length, 'tool')}>
        {tools.map(({ name, description, parameters }) => (
          <Collapsible key={name} class="nested" summary={<code>{name}</code>}>
            <LongText as="plain" value={{ text: description }} />
            <LongText as="code" value={{ text: asText(parameters) }} />
          </Collapsible>
        ))}
      </Collapsible>
      <Collapsible summary={count(messages.length, 'message')}>
        <Messages messages={messages} />
      </Collapsible>
      <Part label="Reasoning" text={reply?.reasoning} />
      {reply?.text.text && (
        <Labelled label="Reply">
          <LongText as="code" value={reply.text} />
        </Labelled>
      )}
      {reply?.calls.map((call, index) => (
        <Labelled key={index} label={`Calls ${call.name}`}>
          <LongText as="code" value={call.arguments} />
        </Labelled>
      ))}
      <Part label="Error" text={data.error} />
      <div class="row small muted">
        <Copy text={async () => JSON.stringify(data, null, 2)} label="Copy the call as JSON" />
        The whole call as JSON
      </div>
    </>
  );
}

function Messages({ messages }: Pick<ModelCall, 'messages'>) {
  const shown = useSignal(MESSAGES_AT_ONCE);
  const first = Math.max(0, messages.length - shown.value);
  const showEarlier = () => {
    shown.value += MESSAGES_AT_ONCE;
  };
  return (
    <>
      {first > 0 && (
        <Button kind="quiet" icon="up" onClick={showEarlier}>
          {count(first, 'earlier message')}
        </Button>
      )}
      {messages.slice(first).map(({ role, text, files, calls = [] }, index) => (
        <div key={first + index} class="stack nested">
          <Part label={role} text={text} />
          <Files files={files} />
          {calls.map(({ name, arguments: args, result }, position) => (
            <Fragment key={position}>
              <Part label={`assistant calls ${name}`} text={asText(args)} />
              <Part label={`result of ${name}`} text={asText(result)} />
            </Fragment>
          ))}
        </div>
      ))}
    </>
  );
}

function Part({ label, text }: { label: string; text?: string }) {
  return text ? (
    <Labelled label={label}>
      <LongText as="code" value={{ text }} />
    </Labelled>
  ) : null;
}
