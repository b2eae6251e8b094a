/** The columns in which a step, a turn, a thread and a day each keep their usage. */
import { sql } from 'kysely';
import type { Usage } from '../protocol/resources.ts';
import { NANO, usageFrom } from '../protocol/usage.ts';

export const USAGE_COLUMNS = [
  'input_tokens',
  'output_tokens',
  'cached_input_tokens',
  'reasoning_tokens',
  'priced_tokens',
  'cost_nano_usd',
] as const;

export type UsageRow = Record<(typeof USAGE_COLUMNS)[number], number>;

/** The changes that add this usage to a row of the table. */
export function addUsage(table: string, usage: UsageRow) {
  const sumOf = (column: keyof UsageRow) => sql<number>`${sql.ref(`${table}.${column}`)} + ${usage[column]}`;
  return Object.fromEntries(USAGE_COLUMNS.map((column) => [column, sumOf(column)]));
}

export function usageOf(row: UsageRow): Usage {
  const isPriced = row.priced_tokens > 0 && row.priced_tokens === row.input_tokens + row.output_tokens;
  return usageFrom({
    inputTokens: row.input_tokens,
    outputTokens: row.output_tokens,
    cachedInputTokens: row.cached_input_tokens,
    reasoningTokens: row.reasoning_tokens,
    costUsd: isPriced ? row.cost_nano_usd / NANO : undefined,
  });
}

export function usageRow({ inputTokens, outputTokens, cachedInputTokens, reasoningTokens, costUsd }: Usage): UsageRow {
  return {
    input_tokens: inputTokens,
    output_tokens: outputTokens,
    cached_input_tokens: cachedInputTokens ?? 0,
    reasoning_tokens: reasoningTokens ?? 0,
    priced_tokens: costUsd === undefined ? 0 : inputTokens + outputTokens,
    cost_nano_usd: Math.round((costUsd ?? 0) * NANO),
  };
}
