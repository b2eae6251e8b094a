import { repeat } from '../../common/timing.ts';
import type { StreamEvent } from '../../protocol/events.ts';
import { isRecord } from '../../protocol/json.ts';
import type { Client } from '../client/client.ts';
import { flagsFor, type Target } from '../client/connect.ts';
import { COMMAND } from '../own-package.ts';
import { yellow } from '../style.ts';
import type { Note } from '../terminal/output.ts';

const LOOK_MS = 1000;

/** Says when a peer that a turn is asking waits for approval. That is another job's news, so the stream lacks it. */
export function watchPeers(client: Client, target: Target, note: (note: Note) => void) {
  /** The agents that are being asked, by call. */
  const asked = new Map<string, string>();
  const told = new Set<string>();

  async function look(): Promise<void> {
    for (const agent of new Set(asked.values())) {
      const { items } = await client.approvals.list({ agent, order: 'desc' });
      for (const { id, name, chatId } of items) {
        if (chatId !== undefined || told.has(id)) continue;
        told.add(id);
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
    // A server that is away is the stream's to report.
    stop: repeat(LOOK_MS, look, () => {}),
    take({ name, data }: StreamEvent): void {
      if (name === 'end') asked.clear();
      else if (name === 'toolResult') asked.delete(data.callId);
      else if (name === 'toolCall' && data.name === 'ask_agent' && isRecord(data.arguments)) {
        asked.set(data.callId, String(data.arguments.agent));
      }
    },
  };
}
