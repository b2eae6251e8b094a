import type { Client } from '@temporalio/client';
import { defaultPayloadConverter } from '@temporalio/common';

/** What the Temporal UI shows of a workflow. */
export interface Timeline {
  workflowId: string;
  parentId?: string;
  status: string;
  entries: Entry[];
}

export interface Entry {
  kind: 'signal' | 'model' | 'skill' | 'child';
  name: string;
}

const ACTIVITY_KINDS: Record<string, Entry['kind'] | undefined> = { callModel: 'model', callSkill: 'skill' };

export async function readTimeline(client: Client, workflowId: string): Promise<Timeline> {
  const workflow = client.workflow.getHandle(workflowId);
  const { status, parentExecution } = await workflow.describe();
  const { events } = await workflow.fetchHistory();

  const entries = (events ?? []).flatMap((event): Entry[] => {
    const signal = event.workflowExecutionSignaledEventAttributes?.signalName;
    if (signal) return [{ kind: 'signal', name: signal }];
    const child = event.childWorkflowExecutionStartedEventAttributes?.workflowExecution?.workflowId;
    if (child) return [{ kind: 'child', name: child }];
    const kind = ACTIVITY_KINDS[event.activityTaskScheduledEventAttributes?.activityType?.name ?? ''];
    const summary = event.userMetadata?.summary;
    return kind && summary ? [{ kind, name: defaultPayloadConverter.fromPayload<string>(summary) }] : [];
  });
  return { workflowId, parentId: parentExecution?.workflowId ?? undefined, status: status.name, entries };
}

export function namesOf({ entries }: Timeline, kind: Entry['kind']): string[] {
  return entries.filter((entry) => entry.kind === kind).map(({ name }) => name);
}

/** A line for each signal, with what followed it. */
export function describeTimeline({ workflowId, status, entries }: Timeline): string {
  const steps = entries.map(({ kind, name }, index) => {
    if (kind === 'signal') return `\nsignal ${name}`;
    return `${index === 0 ? '\n' : ' > '}${kind === 'child' ? 'child ' : ''}${name}`;
  });
  return `workflow ${workflowId}, ${status.toLowerCase()}${steps.join('')}`;
}
