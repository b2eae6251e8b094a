/** The columns in which a step, a turn and a thread each keep their usage. */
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
