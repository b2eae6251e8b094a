import { EvercrewError } from '../../protocol/errors.ts';
import type { TurnEnd } from '../../protocol/events.ts';
import type { StreamOptions } from './options.ts';
import { retryWhileUnavailable } from './retry.ts';
import type { Routes } from './routes.ts';
import type { NewMessage } from './types.ts';

export interface ReplyUpdate {
  /** The whole reply so far. */
  text: string;
  /** What `text` has gained. After a reset, that is all of it. */
  delta: string;
  /** The earlier text is withdrawn, because the model call that wrote it broke off. */
  isReset: boolean;
  /** Set in the last update. Its `status` says whether the turn completed. */
  end?: TurnEnd;
}

export type ReplyPrompt = string | Omit<NewMessage, 'output'>;

export async function* streamReply(
  routes: Routes,
  chat: string,
  prompt: ReplyPrompt,
  options: StreamOptions,
): AsyncGenerator<ReplyUpdate> {
  const message = typeof prompt === 'string' ? { text: prompt } : prompt;
  const { lastEventId: after } = await routes.getChat(chat, options);
  const { turnId } = await routes.sendMessage(chat, message, { signal: options.signal });

  const done = new AbortController();
  const following = { ...options, after, signal: AbortSignal.any([done.signal, options.signal ?? done.signal]) };
  let text = '';
  let end: TurnEnd | undefined;
  const moveTo = (whole: string): ReplyUpdate => {
    const isReset = !whole.startsWith(text);
    const delta = isReset ? whole : whole.slice(text.length);
    text = whole;
    return { text, delta, isReset };
  };

  // The message may be a repeat, whose turn ended before the stream begins. The stream reports any failure.
  if (message.id) {
    const onEnd = (outcome: TurnEnd) => {
      end = outcome;
      done.abort();
    };
    routes.sendMessage(chat, message, { ...following, wait: true }).then(onEnd, () => {});
  }

  try {
    for await (const { name, data } of await retryWhileUnavailable(
      () => routes.followChat(chat, following),
      following,
    )) {
      if (!('turnId' in data) || data.turnId !== turnId) continue;
      if (name === 'content') {
        text += data.text;
        yield { text, delta: data.text, isReset: false };
      } else if (name === 'reset' && data.text !== text) yield moveTo(data.text);
      else if (name === 'end') {
        end = data;
        break;
      }
    }
  } catch (error) {
    if (!end) throw error;
  } finally {
    done.abort();
  }
  options.signal?.throwIfAborted();
  if (!end) throw new EvercrewError('NOT_FOUND', `The chat "${chat}" has been deleted.`);
  yield { ...moveTo(end.text), end };
}
