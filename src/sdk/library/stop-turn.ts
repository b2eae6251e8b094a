import type { AgentBinding } from './binding.ts';

/**
 * Stops one turn of a chat. A turn that waits behind others cannot be stopped yet, so this resolves and stops it when
 * it starts, even if the chat has been closed by then. `after` is an event from before the turn's end.
 */
export async function stopTurn(binding: AgentBinding, chat: string, turnId: string, after: number): Promise<void> {
  if (await binding.use(({ ops }) => ops.stopChat(chat, { turnId }))) return;
  const stopped = binding.use(async ({ ops }) => {
    for await (const { data } of await ops.follow('chat', chat, { after, signal: binding.signal })) {
      if ('turnId' in data && data.turnId === turnId) return ops.stopChat(chat, { turnId });
    }
    return undefined;
  });
  // The chat has been deleted, or the agent closed.
  stopped.catch(() => {});
}
