/** The questions and approvals that a run's steps wait on. Only the run's events hold their texts. */

import type { RunEvent, StreamEvent } from '../../protocol/events.ts';
import type { RunInfo } from '../../protocol/pipeline.ts';
import { approvalNote, commandHints } from '../approvals/describe.ts';
import type { Client } from '../client/client.ts';
import { flagsFor, type Target } from '../client/connect.ts';
import { needsPerson } from '../describe.ts';
import { COMMAND } from '../own-package.ts';
import { yellow } from '../style.ts';
import type { Note } from '../terminal/output.ts';
import { labelOf } from './board.ts';

type InputRequest = Extract<RunEvent, { name: 'WorkerQuestion' | 'ApprovalRequested' }>;

export function isInputRequest(event: StreamEvent): event is InputRequest & StreamEvent {
  return (event.name === 'WorkerQuestion' || event.name === 'ApprovalRequested') && 'stepId' in event.data;
}

/** The questions and approvals that were open when the run was read. */
export async function openInputRequests(client: Client, run: RunInfo): Promise<InputRequest[]> {
  const isWaiting = (stepId: string) => needsPerson(run.steps[stepId]?.waitingFor);
  if (!Object.keys(run.steps).some(isWaiting)) return [];
  const open = new Map<string, InputRequest>();
  const { signal } = new AbortController();
  for await (const event of await client.follow('run', run.id, { after: 0, signal })) {
    const { data } = event;
    const key = 'approvalId' in data ? `approval ${data.approvalId}` : 'jobId' in data ? `job ${data.jobId}` : '';
    if (isInputRequest(event)) open.set(key, event);
    else open.delete(key);
    if (Number(event.id) >= run.lastEventId) break;
  }
  return [...open.values()].filter(({ data }) => isWaiting(data.stepId));
}

export function inputRequestNote({ name, data }: InputRequest, target: Target): Note {
  if (name === 'ApprovalRequested') return approvalNote(data, commandHints(target), labelOf(data));
  const advice = `To answer: ${COMMAND} jobs answer ${data.jobId} "TEXT"${flagsFor(target)}`;
  return { mark: '?', paint: yellow, text: `${labelOf(data)} asks: ${data.question}\n${advice}` };
}
