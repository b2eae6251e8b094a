/** What tabs and the hub say to each other. */
import type { FeedEvent } from '../../protocol/views.ts';

/** What a tab wants. It sends null to leave. */
export interface Wish {
  feedUrl: string;
  token?: string;
  /** The chat whose text it shows. */
  chatId?: string;
}

export type LinkState = 'connecting' | 'online' | 'offline';

export type News = FeedEvent | { name: 'link'; state: LinkState } | { name: 'refused'; token?: string };
