import type { Entry, FinishedCall } from '../model/types.ts';
import { defuseReports } from '../protocol/prompts.ts';
import { unpack } from '../store/packed.ts';
import type { Db } from '../store/store.ts';

/** What the model is shown of a chat or job: each turn's prompt, and each reply with its calls and their results. */
export async function readTranscript(db: Db, thread: number): Promise<Entry[]> {
  const prompts = await db
    .selectFrom('turns')
    .innerJoin('inbox', 'seq', 'id')
    .select(['id', 'kind', 'inbox.text'])
    .where('turns.thread', '=', thread)
    .orderBy('id')
    .execute();
  const steps = await db
    .selectFrom('steps')
    .selectAll()
    .where('thread', '=', thread)
    .orderBy('turn')
    .orderBy('step')
    .execute();
  const calls = await db
    .selectFrom('calls')
    .select(['turn', 'step', 'call_id', 'name', 'arguments', 'result', 'extra'])
    .where('thread', '=', thread)
    .orderBy('turn')
    .orderBy('step')
    .orderBy('position')
    .execute();

  const turns = new Map<number, Entry[]>(
    prompts.map(({ id, kind, text }) => {
      const prompt = unpack(text) ?? '';
      return [id, [{ role: 'user', text: kind === 'message' ? defuseReports(prompt) : prompt }]];
    }),
  );
  const callsOfStep = new Map<string, FinishedCall[]>();
  for (const { turn, step, text, extra } of steps) {
    const made: FinishedCall[] = [];
    callsOfStep.set(`${turn}/${step}`, made);
    turns.get(turn)?.push({ role: 'assistant', text: unpack(text), extra: unpack(extra), calls: made });
  }
  for (const call of calls) {
    callsOfStep.get(`${call.turn}/${call.step}`)?.push({
      id: call.call_id,
      name: unpack(call.name),
      arguments: unpack(call.arguments),
      result: unpack(call.result) ?? null,
      extra: unpack(call.extra),
    });
  }
  return [...turns.values()].flat();
}
