import { setTimeout as sleep } from 'node:timers/promises';
import type { Client } from '@temporalio/client';
import type { ChatInfo, TurnEnd } from 'evercrew';
import { compare, halfOf } from '../comparison.ts';
import { assertCompleted, PLAIN } from '../contenders.ts';
import { type Figure, type Measure, SETTLE_MS } from '../measure.ts';

const WINDOW = 20;
const TURNS_A_ROUND = 60;

/** What a plain turn adds to Temporal's history, by Temporal's own count: the mean of a new chat's first 20. */
export const history: Measure = async (rig, rounds) => {
  const server = await rig.serve();
  const { evercrew, plugin } = await rig.field(server);
  const samples = await server.withTemporal((client) =>
    compare({ evercrew, plugin }, halfOf(rounds), async (openChat) => {
      const { workflowId = '', takeTurn } = await openChat();
      const weigh = () => sleep(SETTLE_MS).then(() => atRest(client, workflowId));
      const before = await weigh();
      for (let turn = 0; turn < WINDOW; turn++) await takeTurn(PLAIN);
      const after = await weigh();
      if (after.runId !== before.runId) throw new Error(`The workflow ${workflowId} continued as new.`);
      return [(after.bytes - before.bytes) / 1000 / WINDOW];
    }),
  );
  return [{ title: 'History of a plain turn', unit: 'KB', rounds: samples, targets: { plugin: { atMost: 1 / 20 } } }];
};

/** What each plain turn of one long chat adds. */
export const longHistory: Measure = async (rig, rounds) => {
  const server = await rig.serve();
  const { id, workflowId } = await server.post<ChatInfo>('/v1/chats', { agent: 'bench' });
  const turns = rounds * TURNS_A_ROUND;
  const samples: number[] = [];

  await server.withTemporal(async (client) => {
    let before = await atRest(client, workflowId);
    while (samples.length < turns) {
      assertCompleted(await server.post<TurnEnd>(`/v1/chats/${id}/messages?wait=true`, { text: PLAIN.text }));
      const after = await atRest(client, workflowId);
      // A turn in which the workflow continues as new is charged for the end of one run and the start of the next.
      const closed = after.runId === before.runId ? 0 : (await atRest(client, workflowId, before.runId)).bytes;
      samples.push((closed + after.bytes - before.bytes) / 1000);
      before = after;
    }
  });

  const figure = (from: number, to: number): Figure => ({
    title: `History of a plain turn, turns ${from + 1} to ${to}`,
    unit: 'KB',
    samples: samples.slice(from, to),
    target: { atMost: 4 },
  });
  return [figure(0, WINDOW), figure(turns - WINDOW, turns), figure(0, turns)];
};

/** A turn's end reaches its caller a moment before Temporal has written the last of it. */
async function atRest(client: Client, workflowId: string, runId?: string): Promise<{ runId: string; bytes: number }> {
  for (const deadline = Date.now() + 60_000; Date.now() < deadline; await sleep(10)) {
    const run = await client.workflow.getHandle(workflowId, runId).describe();
    const isBusy = run.raw.pendingActivities?.length || run.raw.pendingWorkflowTask;
    if (!isBusy && run.historySize) return { runId: run.runId, bytes: run.historySize };
  }
  throw new Error(`The workflow ${workflowId} did not come to rest.`);
}
