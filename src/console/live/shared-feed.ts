import { type FeedEvent, MAX_FEED_CHATS } from '../../protocol/views.ts';
import { ApiError, createClient } from '../../sdk/client/index.ts';
import type { ConnectionState, Subscription, TabMessage } from './messages.ts';

const RETRY_MS = 750;
/** The server sends a keep-alive every 10 s, so a stream that is silent for this long is dead. */
const SILENCE_MS = 15_000;

type Tab = (message: TabMessage) => void;

/** Holds one feed for any number of tabs, since a browser allows a server only six connections. */
export class SharedFeed {
  readonly #tabs = new Map<Tab, Subscription>();
  /** The text so far of each followed chat's latest turn, for a tab that joins. */
  readonly #texts = new Map<string, { chatId: string; turnId: string; text: string }>();
  #state: ConnectionState = 'connecting';
  #feed?: { key: string; stop: AbortController };

  update(tab: Tab, subscription: Subscription | null): void {
    this.#tabs.delete(tab);
    if (subscription) this.#tabs.set(tab, subscription);
    this.#follow();
    if (!subscription) return;
    tab({ name: 'link', state: this.#state });
    const text = subscription.chatId && this.#texts.get(subscription.chatId);
    if (text) tab({ name: 'reset', data: text });
  }

  #follow(): void {
    const subscriptions = [...this.#tabs.values()].reverse();
    const chats = [...new Set(subscriptions.flatMap(({ chatId }) => chatId ?? []))].slice(0, MAX_FEED_CHATS).sort();
    const [latest] = subscriptions;
    const key = latest && JSON.stringify([latest.serverUrl, latest.token, chats]);
    if (key === this.#feed?.key) return;

    this.#feed?.stop.abort();
    this.#texts.clear();
    this.#feed = key ? { key, stop: new AbortController() } : undefined;
    if (latest && this.#feed) this.#keepOpen(latest, chats, this.#feed.stop.signal);
    else this.#state = 'connecting';
  }

  async #keepOpen({ serverUrl, token }: Subscription, chats: string[], signal: AbortSignal): Promise<void> {
    const client = createClient({ url: serverUrl, token, timeoutMs: SILENCE_MS, patienceMs: 0 });
    while (!signal.aborted) {
      try {
        for await (const event of await client.followFeed({ chats, signal })) {
          this.#setState('online');
          this.#dispatch(event);
        }
      } catch (error) {
        if (error instanceof ApiError && error.status === 401) return this.#broadcast({ name: 'refused', token });
      }
      if (signal.aborted) return;
      this.#setState('offline');
      await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
    }
  }

  #dispatch(event: FeedEvent): void {
    if (event.name === 'changed') {
      this.#broadcast(event);
      return;
    }
    const { chatId } = event.data;
    this.#texts.set(chatId, foldText(this.#texts.get(chatId), event));
    for (const [tab, subscription] of this.#tabs) if (subscription.chatId === chatId) tab(event);
  }

  #setState(state: ConnectionState): void {
    if (state !== this.#state) this.#broadcast({ name: 'link', state });
    this.#state = state;
  }

  #broadcast(message: TabMessage): void {
    for (const tab of [...this.#tabs.keys()]) tab(message);
  }
}

type TextEvent = Exclude<FeedEvent, { name: 'changed' }>;
export type TurnText = TextEvent['data'];

export function foldText(previous: TurnText | undefined, { name, data }: TextEvent): TurnText {
  return name === 'content' && previous?.turnId === data.turnId ? { ...data, text: previous.text + data.text } : data;
}
