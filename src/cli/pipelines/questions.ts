/** The questions that a run's steps ask, which only its events hold. */
import type { RunEvent, StreamEvent } from '../../protocol/events.ts';
import type { RunInfo } from '../../protocol/pipeline.ts';
import type { Client } from '../client/client.ts';
import { flagsFor, type Target } from '../client/connect.ts';
import { yellow } from '../style.ts';
import type { Note } from '../terminal/output.ts';
import { labelOf } from './board.ts';

type Question = Extract<RunEvent, { name: 'WorkerQuestion' }>['data'];

export function questionIn({ name, data }: StreamEvent): Question | undefined {
  return name === 'WorkerQuestion' && 'stepId' in data ? data : undefined;
}

/** Those that were open when the run was read. */
export async function openQuestions(client: Client, run: RunInfo): Promise<Question[]> {
  const isAsking = (stepId: string) => run.steps[stepId]?.waitingFor?.reason === 'answer';
  if (!Object.keys(run.steps).some(isAsking)) return [];
  const open = new Map<string, Question>();
  const { signal } = new AbortController();
  for await (const event of await client.follow('run', run.id, { after: 0, signal })) {
    const question = questionIn(event);
    if (question) open.set(question.jobId, question);
    else if ('jobId' in event.data && event.data.jobId) open.delete(event.data.jobId);
    if (Number(event.id) >= run.lastEventId) break;
  }
  return [...open.values()].filter(({ stepId }) => isAsking(stepId));
}

export function questionNote(asked: Question, target: Target): Note {
  const advice = `To answer: evercrew jobs answer ${asked.jobId} "TEXT"${flagsFor(target)}`;
  return { mark: '?', paint: yellow, text: `${labelOf(asked)} asks: ${asked.question}\n${advice}` };
}
