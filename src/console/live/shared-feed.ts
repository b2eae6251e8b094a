import { createParser } from 'eventsource-parser';
import { type FeedEvent, MAX_FEED_CHATS } from '../../protocol/views.ts';
import type { ConnectionState, Subscription, TabMessage } from './messages.ts';

const RETRY_MS = 750;
/** The server sends a keep-alive every 10 s, so a stream that is silent for this long is dead. */
const SILENCE_MS = 25_000;

type Tab = (message: TabMessage) => void;

/** Holds one feed for any number of tabs, since a browser allows a server only six connections. */
export class SharedFeed {
  readonly #tabs = new Map<Tab, Subscription>();
  /** The text so far of each followed chat's latest turn, for a tab that joins. */
  readonly #texts = new Map<string, { chatId: string; turnId: string; text: string }>();
  #state: ConnectionState = 'connecting';
  #feed?: { url: string; token?: string; stop: AbortController };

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
    const url = latest && `${latest.feedUrl}?${new URLSearchParams({ chats: chats.join() })}`;
    if (url === this.#feed?.url && latest?.token === this.#feed?.token) return;

    this.#feed?.stop.abort();
    this.#texts.clear();
    this.#feed = url ? { url, token: latest?.token, stop: new AbortController() } : undefined;
    if (this.#feed) this.#keepOpen(this.#feed.url, this.#feed.token, this.#feed.stop.signal);
    else this.#state = 'connecting';
  }

  async #keepOpen(url: string, token: string | undefined, stop: AbortSignal): Promise<void> {
    while (!stop.aborted) {
      const status = await this.#read(url, token, stop).catch(() => undefined);
      if (stop.aborted) return;
      if (status === 401) return this.#broadcast({ name: 'refused', token });
      this.#setState('offline');
      await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
    }
  }

  /** Resolves with the reply's status, once the stream has ended. */
  async #read(url: string, token: string | undefined, stop: AbortSignal): Promise<number> {
    const silence = new AbortController();
    const watchSilence = () => setTimeout(() => silence.abort(), SILENCE_MS);
    let timer = watchSilence();
    try {
      const { ok, status, body } = await fetch(url, {
        headers: token ? { authorization: `Bearer ${token}` } : {},
        signal: AbortSignal.any([stop, silence.signal]),
      });
      if (!ok || !body) return status;
      const parser = createParser({
        onEvent: ({ event, data }) => this.#dispatch({ name: event, data: JSON.parse(data) } as FeedEvent),
      });
      const reader = body.pipeThrough(new TextDecoderStream()).getReader();
      for (let piece = await reader.read(); !piece.done && !stop.aborted; piece = await reader.read()) {
        clearTimeout(timer);
        timer = watchSilence();
        this.#setState('online');
        parser.feed(piece.value);
      }
      return status;
    } finally {
      clearTimeout(timer);
      silence.abort();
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
