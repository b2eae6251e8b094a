/** Reading values whose shape a server chose. */
import { isRecord } from '../../protocol/json.ts';

export type Fields = Record<string, unknown>;

export function textOf(value: unknown): string {
  return typeof value === 'string' ? value : '';
}

export function fieldsOf(value: unknown): Fields {
  return isRecord(value) ? value : {};
}

/** The objects in a list. One object alone is a list of one. */
export function itemsOf(value: unknown): Fields[] {
  return (Array.isArray(value) ? value : [value]).filter(isRecord);
}

export function parseOrUndefined(json: string): unknown {
  try {
    return JSON.parse(json);
  } catch {
    return undefined;
  }
}

export function countOf(value: unknown): number | undefined {
  return typeof value === 'number' && Number.isSafeInteger(value) && value >= 0 ? value : undefined;
}
