import type { TurnEnd } from '../../protocol/events.ts';
import type { AgentBinding } from './binding.ts';
import type { Chat } from './chat.ts';
import { onAbort, type PromptOptions } from './prompt-options.ts';
import type { EventBuffer } from './reply.ts';

const TIME_TO_READ_FILES_MS = 10 * 60_000;

/** Sends one message in a throwaway chat, and returns the last reply once its jobs have reported. The signal erases the chat. */
export async function promptOnce(
  binding: AgentBinding,
  chat: Chat,
  text: string,
  eventBuffer: EventBuffer,
  { signal, files, output }: PromptOptions & { output?: unknown },
): Promise<unknown> {
  const ends = new Map<string, TurnEnd>();
  let wake = () => {};
  chat.eventBuffer = eventBuffer;
  chat.closing.addEventListener('abort', () => wake());
  chat.on('end', (end) => {
    ends.set(end.turnId, end);
    wake();
  });

  const release = binding.session.hold();
  const sent =
    output === undefined
      ? chat.send(text, eventBuffer, { files })
      : chat.sendTyped(text, eventBuffer, { files, output });
  let erased: Promise<void> | undefined;
  const stopListening = onAbort(signal, (reason) => {
    erased = chat.dispose(reason).catch(() => {});
  });
  try {
    const value = await sent;
    if (output !== undefined) return value;
    const last = await binding.use(({ ops }) => ops.waitForRest(chat.id, chat.closing));
    for (;;) {
      const end = ends.get(last);
      if (end?.status === 'failed') throw new Error(end.error);
      if (end) return end.text;
      chat.closing.throwIfAborted();
      await new Promise<void>((resolve) => {
        wake = resolve;
      });
    }
  } catch (error) {
    signal?.throwIfAborted();
    throw error;
  } finally {
    stopListening();
    chat.eventBuffer = undefined;
    const hasFiles = [...ends.values()].some((end) => end.files);
    const tidy =
      erased ??
      binding.use(async ({ ops }) => {
        // A chat with jobs lasts until the program ends, since they may yet be answered.
        if ((await ops.listJobs({ chat: chat.id, limit: 1 })).items.length > 0) return;
        if (hasFiles) setTimeout(() => chat.close().catch(() => {}), TIME_TO_READ_FILES_MS).unref();
        else await chat.close();
      });
    tidy.catch(() => {}).finally(release);
  }
}
