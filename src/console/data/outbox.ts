/** Sends a composer's messages in order. Each leaves the field at once, so the next can be typed and sent behind it. */
import { clearDraft, type Draft, draftOf, putBack } from './drafts.ts';

const queues = new Map<string, Draft[]>();

addEventListener('pagehide', () => {
  for (const [name, queue] of queues) putBack(name, queue.splice(0));
});

/** If one fails, it goes back into the field with those behind it, and the call that began the queue rejects. */
export async function sendInOrder(name: string, send: (draft: Draft) => Promise<unknown>): Promise<void> {
  const queue = queues.get(name) ?? [];
  queue.push(draftOf(name).peek());
  clearDraft(name);
  if (queues.has(name)) return;
  queues.set(name, queue);
  try {
    for (let next = queue[0]; next; next = queue[0]) {
      await send(next);
      queue.shift();
    }
  } catch (error) {
    putBack(name, queue.splice(0));
    throw error;
  } finally {
    queues.delete(name);
  }
}

/** Whether another message waits behind the one that is being sent. */
export function isSendingMore(name: string): boolean {
  return (queues.get(name)?.length ?? 0) > 1;
}
