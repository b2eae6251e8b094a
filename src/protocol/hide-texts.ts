import { isRecord } from './json.ts';

export const HIDDEN = '(hidden)';

/** The fields that workflows act on, or that only name something. A string anywhere else may be someone's text. */
const NAMES = new Set(
  [
    'kind',
    'type',
    'status',
    'from',
    'queue',
    'ref',
    'agent',
    'caller',
    'pipeline',
    'name',
    'steps',
    'stepIds',
    'launched',
  ].concat(['id', 'chatId', 'jobId', 'workflowId', 'questionId', 'approvalId']),
);

/** A copy, of the same shape, of something bound for Temporal's history. */
export function hideTexts<T>(value: T, key = ''): T {
  if (typeof value === 'string') return NAMES.has(key) || value === '' ? value : (HIDDEN as T);
  if (Array.isArray(value)) return value.map((each) => hideTexts(each, key)) as T;
  if (!isRecord(value)) return value;
  return Object.fromEntries(Object.entries(value).map(([name, field]) => [name, hideTexts(field, name)])) as T;
}
