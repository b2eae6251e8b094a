import type { WaitingFor } from '../protocol/resources.ts';
import { unpack } from '../store/packed.ts';
import type { Reading } from '../store/store.ts';
import type { Row } from '../store/tables.ts';
import { obstacleTo } from './agents.ts';
import { describeTask } from './tasks.ts';

/** Why a chat or job that needs no person and no slot is not moving, if there is a reason. */
export async function waitOf(
  reading: Reading,
  agent: string,
  turn: Row<'turns'> | undefined,
): Promise<WaitingFor | undefined> {
  const own = await obstacleTo(reading, agent, unpack(turn?.waiting));
  if (own || !turn) return own;
  const asked = reading.db
    .selectFrom('requests')
    .select('thread')
    .where('turn', '=', turn.id)
    .where('ended_at', 'is', null);
  for (const { thread } of await asked.execute()) {
    const { agent: peer, jobId, waitingFor } = await describeTask(reading, thread);
    if (!waitingFor) continue;
    const who = jobId ? `The job "${jobId}" of "${peer}"` : `The request to "${peer}"`;
    return { reason: 'peer', detail: `${who} waits: ${waitingFor.detail ?? 'A person must answer its question.'}` };
  }
  return undefined;
}
