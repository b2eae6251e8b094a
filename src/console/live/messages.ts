/** The messages between the tabs and the shared feed. */
import type { FeedEvent } from '../../protocol/views.ts';

/** What a tab subscribes to. It sends null to leave. */
export interface Subscription {
  serverUrl: string;
  token?: string;
  /** The chat whose text it shows. */
  chatId?: string;
}

export type ConnectionState = 'connecting' | 'online' | 'offline';

export type TabMessage = FeedEvent | { name: 'link'; state: ConnectionState } | { name: 'refused'; token?: string };
