/** What a run's steps need from a person, which only its events hold. */

import type { RunEvent, StreamEvent } from '../../protocol/events.ts';
import type { RunInfo } from '../../protocol/pipeline.ts';
import { approvalNote, commandAdvice } from '../approvals/describe.ts';
import type { Client } from '../client/client.ts';
import { flagsFor, type Target } from '../client/connect.ts';
import { needsPerson } from '../describe.ts';
import { COMMAND } from '../own-package.ts';
import { yellow } from '../style.ts';
import type { Note } from '../terminal/output.ts';
import { labelOf } from './board.ts';

type Need = Extract<RunEvent, { name: 'WorkerQuestion' | 'ApprovalRequested' }>;

export function isNeed(event: StreamEvent): event is Need & StreamEvent {
  return (event.name === 'WorkerQuestion' || event.name === 'ApprovalRequested') && 'stepId' in event.data;
}

/** The questions and approvals that were open when the run was read. */
export async function openNeeds(client: Client, run: RunInfo): Promise<Need[]> {
  const isWaiting = (stepId: string) => needsPerson(run.steps[stepId]?.waitingFor);
  if (!Object.keys(run.steps).some(isWaiting)) return [];
  const open = new Map<string, Need>();
  const { signal } = new AbortController();
  for await (const event of await client.follow('run', run.id, { after: 0, signal })) {
    const { data } = event;
    const key = 'approvalId' in data ? `approval ${data.approvalId}` : 'jobId' in data ? `job ${data.jobId}` : '';
    if (isNeed(event)) open.set(key, event);
    else open.delete(key);
    if (Number(event.id) >= run.lastEventId) break;
  }
  return [...open.values()].filter(({ data }) => isWaiting(data.stepId));
}

export function needNote({ name, data }: Need, target: Target): Note {
  if (name === 'ApprovalRequested') return approvalNote(data, commandAdvice(target), labelOf(data));
  const advice = `To answer: ${COMMAND} jobs answer ${data.jobId} "TEXT"${flagsFor(target)}`;
  return { mark: '?', paint: yellow, text: `${labelOf(data)} asks: ${data.question}\n${advice}` };
}
