import { repeat } from '../../common/timing.ts';
import type { StreamEvent } from '../../protocol/events.ts';
import { isRecord } from '../../protocol/json.ts';
import type { Client } from '../client/client.ts';
import { flagsFor, type Target } from '../client/connect.ts';
import { COMMAND } from '../own-package.ts';
import { yellow } from '../style.ts';
import type { Note } from '../terminal/output.ts';

const POLL_MS = 1000;

/**
 * Reports when a peer that a turn is asking waits for approval. It polls, because that approval belongs to the peer's
 * job and is not on this stream.
 */
export function watchPeers(client: Client, target: Target, note: (note: Note) => void) {
  /** The agents that are being asked, by call. */
  const asked = new Map<string, string>();
  const reported = new Set<string>();

  async function poll(): Promise<void> {
    for (const agent of new Set(asked.values())) {
      const { items } = await client.approvals.list({ agent, order: 'desc' });
      for (const { id, name, chatId } of items) {
        if (chatId !== undefined || reported.has(id)) continue;
        reported.add(id);
        const advice = `To see it: ${COMMAND} approvals show ${id}${flagsFor(target)}`;
        note({
          mark: '?',
          paint: yellow,
          text: `${agent}, which was asked, needs approval to call ${name}.\n${advice}`,
        });
      }
    }
  }

  return {
    // Errors are ignored: the event stream already reports a lost server.
    stop: repeat(POLL_MS, poll, () => {}),
    handle({ name, data }: StreamEvent): void {
      if (name === 'end') asked.clear();
      else if (name === 'toolResult') asked.delete(data.callId);
      else if (name === 'toolCall' && data.name === 'ask_agent' && isRecord(data.arguments)) {
        asked.set(data.callId, String(data.arguments.agent));
      }
    },
  };
}
