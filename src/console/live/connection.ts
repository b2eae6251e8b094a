/** This tab's end of the feed. */
import { effect, signal } from '@preact/signals';
import type { Change } from '../../protocol/views.ts';
import { serverUrl } from '../api/api.ts';
import { onTokenRefused, token } from '../api/session.ts';
import type { ConnectionState, Subscription, TabMessage } from './messages.ts';
import { foldText, SharedFeed, type TurnText } from './shared-feed.ts';

declare const WORKER_FILE: string;

export const connectionState = signal<ConnectionState>('connecting');
export const isVisible = signal(!document.hidden);
/** The chat whose text this tab wants, and the text that has arrived so far. */
export const followedChat = signal<string>();
export const streamedText = signal<TurnText>();

const isPageHidden = signal(false);
const worker = signal(startWorker());
const ownFeed = new SharedFeed();
const listeners = new Set<(change: Change) => void>();
let text: TurnText | undefined;
let frame = 0;

document.addEventListener('visibilitychange', () => {
  isVisible.value = !document.hidden;
});
for (const name of ['pagehide', 'pageshow']) {
  addEventListener(name, () => {
    isPageHidden.value = name === 'pagehide';
  });
}

/** Returns a function that ends the subscription. */
export function onChange(listener: (change: Change) => void): () => void {
  listeners.add(listener);
  return () => listeners.delete(listener);
}

export function refreshAll(): void {
  receive({ name: 'changed', data: { all: true, work: true, chats: [], jobs: [], runs: [], tasks: [] } });
}

/** Keeps the feed open until the returned function is called. */
export function connect(): () => void {
  let subscribe = (_subscription: Subscription | null) => {};
  const stop = effect(() => {
    const port = worker.value?.port;
    subscribe = port
      ? (subscription) => port.postMessage(subscription)
      : (subscription) => ownFeed.update(receive, subscription);
    const chatId = isVisible.value ? followedChat.value : undefined;
    // With no worker to share, only a tab that is looked at holds a connection.
    const isWanted = !isPageHidden.value && (port !== undefined || isVisible.value);
    subscribe(isWanted ? { serverUrl, token: token.value, chatId } : null);
  });
  return () => {
    stop();
    subscribe(null);
  };
}

function startWorker(): SharedWorker | undefined {
  try {
    const started = new SharedWorker(new URL(WORKER_FILE, import.meta.url), { name: 'evercrew' });
    started.port.onmessage = ({ data }) => receive(data);
    started.onerror = () => {
      worker.value = undefined;
    };
    return started;
  } catch {
    return undefined;
  }
}

function receive(message: TabMessage): void {
  if (message.name === 'link') {
    const hasChanged = connectionState.peek() !== message.state;
    connectionState.value = message.state;
    // Read everything again: what changed between a read and the feed coming online was never announced to this tab.
    if (hasChanged && message.state === 'online') refreshAll();
  } else if (message.name === 'refused') onTokenRefused(message.token);
  else if (message.name === 'changed') for (const listener of listeners) listener(message.data);
  else {
    text = foldText(text, message);
    cancelAnimationFrame(frame);
    frame = requestAnimationFrame(() => {
      streamedText.value = text;
    });
  }
}
