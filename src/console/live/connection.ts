/** This tab's end of the feed. */
import { effect, signal } from '@preact/signals';
import type { Change } from '../../protocol/views.ts';
import { refuse, token } from '../api/session.ts';
import { foldText, Hub, type TurnText } from './hub.ts';
import type { LinkState, News, Wish } from './messages.ts';

declare const WORKER_FILE: string;

export const link = signal<LinkState>('connecting');
export const isVisible = signal(!document.hidden);
/** The chat whose text this tab wants, and what has come of it. */
export const followedChat = signal<string>();
export const streamedText = signal<TurnText>();

const isParked = signal(false);
const worker = signal(startWorker());
const ownHub = new Hub();
const listeners = new Set<(change: Change) => void>();
let text: TurnText | undefined;
let frame = 0;

document.addEventListener('visibilitychange', () => {
  isVisible.value = !document.hidden;
});
for (const name of ['pagehide', 'pageshow']) {
  addEventListener(name, () => {
    isParked.value = name === 'pagehide';
  });
}

/** Returns a function that ends the subscription. */
export function onChange(listener: (change: Change) => void): () => void {
  listeners.add(listener);
  return () => listeners.delete(listener);
}

export function refreshAll(): void {
  hear({ name: 'changed', data: { all: true, work: true, chats: [], jobs: [], runs: [], tasks: [] } });
}

/** Keeps the feed open until the returned function is called. */
export function connect(): () => void {
  let tell = (_wish: Wish | null) => {};
  const stop = effect(() => {
    const port = worker.value?.port;
    tell = port ? (wish) => port.postMessage(wish) : (wish) => ownHub.update(hear, wish);
    const chatId = isVisible.value ? followedChat.value : undefined;
    // With no worker to share, only a tab that is looked at holds a connection.
    const isWanted = !isParked.value && (port !== undefined || isVisible.value);
    tell(isWanted ? { feedUrl: new URL('v1/feed', document.baseURI).href, token: token.value, chatId } : null);
  });
  return () => {
    stop();
    tell(null);
  };
}

function startWorker(): SharedWorker | undefined {
  try {
    const started = new SharedWorker(new URL(WORKER_FILE, import.meta.url), { name: 'evercrew' });
    started.port.onmessage = ({ data }) => hear(data);
    started.onerror = () => {
      worker.value = undefined;
    };
    return started;
  } catch {
    return undefined;
  }
}

function hear(news: News): void {
  if (news.name === 'link') {
    const isNews = link.peek() !== news.state;
    link.value = news.state;
    // A tab that joins an open feed may have read something just before it heard of changes.
    if (isNews && news.state === 'online') refreshAll();
  } else if (news.name === 'refused') refuse(news.token);
  else if (news.name === 'changed') for (const listener of listeners) listener(news.data);
  else {
    text = foldText(text, news);
    cancelAnimationFrame(frame);
    frame = requestAnimationFrame(() => {
      streamedText.value = text;
    });
  }
}
