import type { TurnEnd } from '../../protocol/events.ts';
import type { Chat } from './chat.ts';
import type { Link } from './link.ts';
import type { Recording } from './reply.ts';

/** Sends one message in a throwaway chat, and gives the last reply once its jobs have reported. */
export async function promptOnce(link: Link, chat: Chat, text: string, recording: Recording): Promise<string> {
  const ends = new Map<string, TurnEnd>();
  let wake = () => {};
  chat.recording = recording;
  chat.closing.addEventListener('abort', () => wake());
  chat.on('end', (end) => {
    ends.set(end.turnId, end);
    wake();
  });

  const release = link.session.hold();
  try {
    await chat.send(text, recording);
    const last = await link.use(({ ops }) => ops.waitForRest(chat.id, chat.closing));
    for (;;) {
      const end = ends.get(last);
      if (end?.status === 'failed') throw new Error(end.error);
      if (end) return end.text;
      chat.closing.throwIfAborted();
      await new Promise<void>((resolve) => {
        wake = resolve;
      });
    }
  } finally {
    chat.recording = undefined;
    // A chat with jobs lasts until the program ends, since they may yet be answered or looked at.
    const tidy = link.use(async ({ ops }) => {
      if ((await ops.listJobs({ chat: chat.id, limit: 1 })).items.length === 0) await chat.close();
    });
    tidy.catch(() => {}).finally(release);
  }
}
