import { parseExactJson } from '../../protocol/exact-json.ts';
import type { Usage, WaitingFor } from '../../protocol/resources.ts';
import { describeCost, describeUsage } from '../../protocol/usage.ts';

const DAY = new Intl.DateTimeFormat(undefined, { dateStyle: 'medium' });
const COMPACT = new Intl.NumberFormat('en', { notation: 'compact', maximumFractionDigits: 1 });

export function duration(ms: number): string {
  const seconds = Math.max(0, ms) / 1000;
  if (seconds < 1) return `${Math.round(seconds * 1000)} ms`;
  if (seconds < 10) return `${Number(seconds.toFixed(1))} s`;
  const whole = Math.floor(seconds);
  if (whole < 60) return `${whole} s`;
  const pair = (large: number, unit: string, small: number, smallUnit: string) =>
    `${Math.floor(large)} ${unit}${Math.floor(small) > 0 ? ` ${Math.floor(small)} ${smallUnit}` : ''}`;
  if (whole < 3600) return pair(whole / 60, 'min', whole % 60, 's');
  if (whole < 86_400) return pair(whole / 3600, 'h', (whole % 3600) / 60, 'min');
  return pair(whole / 86_400, 'd', (whole % 86_400) / 3600, 'h');
}

export function ago(at: number, now: number): string {
  const minutes = Math.floor((now - at) / 60_000);
  if (minutes < 1) return 'just now';
  if (minutes < 60) return `${minutes} min ago`;
  if (minutes < 24 * 60) return `${Math.floor(minutes / 60)} h ago`;
  return DAY.format(at);
}

export function count(amount: number, noun: string): string {
  return `${amount.toLocaleString('en')} ${noun}${amount === 1 ? '' : 's'}`;
}

export function bytes(size: number): string {
  if (size < 1000) return `${size} B`;
  return size < 1e6 ? `${Math.round(size / 1000)} kB` : `${(size / 1e6).toFixed(1)} MB`;
}

export function tokens({ inputTokens, outputTokens }: Usage): string {
  return COMPACT.format(inputTokens + outputTokens);
}

export function tokensAndCost(usage: Usage): string {
  return `${tokens(usage)} tokens${usage.costUsd === undefined ? '' : ` · ${describeCost(usage.costUsd)}`}`;
}

export function tokensInFull(usage: Usage): string {
  return describeUsage(usage, (amount) => amount.toLocaleString('en'));
}

export const WAITS: Record<WaitingFor['reason'], string> = {
  answer: 'Waiting for an answer',
  approval: 'Waiting for approval',
  slot: 'Waiting for a free slot',
  capacity: 'Waiting for capacity',
  agent: 'Waiting for the agent',
  model: 'Waiting for the model',
  peer: 'Waiting for another agent',
  timer: 'Waiting for a timer',
  notification: 'Waiting for a notification',
};

/** Built-in skills, in words. */
const SKILLS = new Map([
  ['_sre_Worker_Dispatch', 'Dispatch a worker'],
  ['_sre_Worker_Status', 'Check on workers'],
  ['_sre_Worker_Results', "Read a worker's result"],
  ['_sre_Worker_Answer', 'Answer a worker'],
  ['_sre_Worker_Steer', 'Steer a worker'],
  ['_sre_Worker_Cancel', 'Cancel a worker'],
  ['_sre_Worker_List', 'List workers'],
  ['_sre_Memory_Remember', 'Remember a fact'],
  ['_sre_Memory_Correct', 'Correct a fact'],
  ['_sre_Memory_Forget', 'Forget a fact'],
  ['_sre_Schedule_Create', 'Schedule a task'],
  ['_sre_Schedule_List', 'List schedules'],
  ['_sre_Schedule_Cancel', 'Cancel a schedule'],
  ['_sre_Read_Value', 'Read on in a long value'],
  ['_sre_Plan_Tasks', 'Make a plan'],
  ['_sre_AddSubTasks', 'Add subtasks'],
  ['_sre_UpdateTasks', 'Update the plan'],
  ['_sre_TasksCompleted', 'Finish the plan'],
  ['_sre_clearTasks', 'Clear the plan'],
]);

export function skillLabel(name: string): string {
  return SKILLS.get(name) ?? name;
}

/** A call's arguments on one line: the values alone, where they are plain. */
export function summarizeArguments(json: string): string {
  try {
    const values: unknown[] = Object.values(parseExactJson(json) ?? {});
    if (json.startsWith('{') && values.every((value) => typeof value !== 'object'))
      return values.join(' · ').slice(0, 200);
  } catch {}
  return json.slice(0, 200);
}
