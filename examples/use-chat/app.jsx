import { useChat } from '@ai-sdk/react';
import { DefaultChatTransport, generateId, lastAssistantMessageIsCompleteWithApprovalResponses } from 'ai';
import { createClient } from 'evercrew/client';
import { createRoot } from 'react-dom/client';
import { useUpdates } from './use-updates.js';

const client = createClient({ url: '/crew' });
const transport = new DefaultChatTransport({ api: '/crew/v1/agents/returns/ui' });
// The chat's id is in the address, so a reload comes back to it.
location.hash ||= generateId();

function App() {
  const chat = useChat({
    id: location.hash.slice(1),
    transport,
    sendAutomaticallyWhen: lastAssistantMessageIsCompleteWithApprovalResponses,
  });
  useUpdates(client, 'returns', chat);
  const isBusy = chat.status === 'submitted' || chat.status === 'streaming';

  function send(event) {
    event.preventDefault();
    chat.sendMessage({ text: event.target.text.value });
    event.target.reset();
  }

  return (
    <>
      <h1>Returns</h1>
      {chat.messages.map(({ id, role, parts }) => (
        <article key={id}>
          <h2>{role === 'user' ? 'You' : 'Agent'}</h2>
          {parts.map((part, index) => (
            <Part key={index} part={part} decide={chat.addToolApprovalResponse} />
          ))}
        </article>
      ))}
      {chat.error && <p role="alert">{chat.error.message}</p>}
      <form onSubmit={send}>
        <input name="text" aria-label="Message" required />
        <button type="submit" disabled={isBusy}>
          Send
        </button>
        {/* useChat's own stop() would only stop reading. */}
        <button type="button" disabled={!isBusy} onClick={() => client.stopChat(chat.id)}>
          Stop
        </button>
        <button type="button" disabled={isBusy || chat.messages.length === 0} onClick={() => chat.regenerate()}>
          Regenerate
        </button>
      </form>
    </>
  );
}

function Part({ part, decide }) {
  if (part.type === 'text') return <p>{part.text}</p>;
  if (part.type === 'file') return <a href={part.url}>{part.filename ?? part.providerMetadata.evercrew.name}</a>;
  if (part.type === 'data-job') return <p>{`${part.data.task} (${part.data.status})`}</p>;
  if (part.state !== 'approval-requested') return null;
  return (
    <p>
      May I book a courier for the {part.input.item}?{' '}
      {['Yes', 'No'].map((label) => (
        <button key={label} type="button" onClick={() => decide({ id: part.approval.id, approved: label === 'Yes' })}>
          {label}
        </button>
      ))}
    </p>
  );
}

createRoot(document.querySelector('main')).render(<App />);
