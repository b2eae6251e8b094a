import { createParser } from 'eventsource-parser';
import { type FeedEvent, MAX_FEED_CHATS } from '../../protocol/views.ts';
import type { LinkState, News, Wish } from './messages.ts';

const RETRY_MS = 750;
/** The server writes at least every 10 s. */
const SILENCE_MS = 25_000;

type Tab = (news: News) => void;

/** Holds one feed for any number of tabs, since a browser allows a server only six connections. */
export class Hub {
  readonly #tabs = new Map<Tab, Wish>();
  /** The text so far of each followed chat's latest turn, for a tab that joins. */
  readonly #texts = new Map<string, { chatId: string; turnId: string; text: string }>();
  #state: LinkState = 'connecting';
  #feed?: { url: string; token?: string; stop: AbortController };

  update(tab: Tab, wish: Wish | null): void {
    this.#tabs.delete(tab);
    if (wish) this.#tabs.set(tab, wish);
    this.#follow();
    if (!wish) return;
    tab({ name: 'link', state: this.#state });
    const text = wish.chatId && this.#texts.get(wish.chatId);
    if (text) tab({ name: 'reset', data: text });
  }

  #follow(): void {
    const wishes = [...this.#tabs.values()].reverse();
    const chats = [...new Set(wishes.flatMap(({ chatId }) => chatId ?? []))].slice(0, MAX_FEED_CHATS).sort();
    const [latest] = wishes;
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
      if (status === 401) return this.#tell({ name: 'refused', token });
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
        onEvent: ({ event, data }) => this.#take({ name: event, data: JSON.parse(data) } as FeedEvent),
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

  #take(event: FeedEvent): void {
    if (event.name === 'changed') {
      this.#tell(event);
      return;
    }
    const { chatId } = event.data;
    this.#texts.set(chatId, foldText(this.#texts.get(chatId), event));
    for (const [tab, wish] of this.#tabs) if (wish.chatId === chatId) tab(event);
  }

  #setState(state: LinkState): void {
    if (state !== this.#state) this.#tell({ name: 'link', state });
    this.#state = state;
  }

  #tell(news: News): void {
    for (const tab of [...this.#tabs.keys()]) tab(news);
  }
}

type TextEvent = Exclude<FeedEvent, { name: 'changed' }>;
export type TurnText = TextEvent['data'];

export function foldText(held: TurnText | undefined, { name, data }: TextEvent): TurnText {
  return name === 'content' && held?.turnId === data.turnId ? { ...data, text: held.text + data.text } : data;
}
