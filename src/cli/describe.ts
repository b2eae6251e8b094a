/** How chats and jobs are put into words. */
import { describeWallTime } from '../common/cron/time-zone.ts';
import type { JobInfo, WaitingFor } from '../protocol/resources.ts';
import { describeUsage } from '../protocol/usage.ts';
import { duration, oneLine } from './text.ts';

export function describeStatus({ status, pendingQuestion }: JobInfo): string {
  if (status !== 'waiting_for_input') return status;
  return pendingQuestion ? 'waiting for an answer' : 'waiting for an approval';
}

export function summarizeJob(job: JobInfo): string {
  return `${job.id} (${describeStatus(job)}) ${oneLine(job.task, 60)}`;
}

export function describeTokens({ usage, totalUsage }: Pick<JobInfo, 'usage' | 'totalUsage'>): string {
  const [own, total] = [describeUsage(usage), describeUsage(totalUsage)];
  return own === total ? own : `${own}\n${total}, with all the work that it started`;
}

export function needsPerson(waitingFor?: WaitingFor): boolean {
  return waitingFor?.reason === 'answer' || waitingFor?.reason === 'approval';
}

export function describeWait({ reason, detail, retryAt }: WaitingFor): string {
  const what = {
    answer: 'an answer',
    approval: 'an approval',
    slot: 'a free worker',
    agent: 'its agent',
    model: 'the model',
    peer: 'another agent',
    timer: 'a timer',
    notification: 'a notification',
    capacity: 'capacity',
  }[reason];
  const retry = retryAt && retryAt > Date.now() ? `, next try in ${duration(retryAt - Date.now() + 999)}` : '';
  return `Waiting for ${what}${retry}${detail ? `: ${detail}` : ''}`;
}

export function describeAge(time: number): string {
  return `${duration(Date.now() - time)} ago`;
}

export function describeTime(time: number): string {
  return `${new Date(time).toISOString().replace(/\.\d+/, '')} (${describeAge(time)})`;
}

/** On the clocks of the schedule's own zone. */
export function describeNextTimes(times: number[], zone = 'UTC'): string[] {
  return times.map((time) => `${describeWallTime(zone, time)} ${zone}`);
}

/** A warning if the work is stored but cannot run, because no running process defines its agent. */
export function explainStall({ agent, waitingFor }: { agent: string; waitingFor?: WaitingFor }): string | undefined {
  if (waitingFor?.reason !== 'agent') return undefined;
  return `No running process defines the agent "${agent}". The work is kept, and moves once one does: run "evercrew serve".`;
}
