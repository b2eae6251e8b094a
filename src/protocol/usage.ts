import type { Usage } from './resources.ts';

export const NO_USAGE: Usage = Object.freeze({ inputTokens: 0, outputTokens: 0 });

/** Costs are added up as whole billionths of a dollar, so that sums are exact. */
export const NANO = 1e9;

/** Leaves out the parts that are zero, and a cost that is unknown. */
export function usageFrom({ inputTokens, outputTokens, cachedInputTokens, reasoningTokens, costUsd }: Usage): Usage {
  return {
    inputTokens,
    outputTokens,
    ...(cachedInputTokens ? { cachedInputTokens } : {}),
    ...(reasoningTokens ? { reasoningTokens } : {}),
    ...(costUsd === undefined ? {} : { costUsd: Math.round(costUsd * NANO) / NANO }),
  };
}

/** The sum has a cost only if every token in it has one: a part of a cost would pass for the whole. */
export function sumUsage(usages: Usage[]): Usage {
  const used = usages.filter(({ inputTokens, outputTokens }) => inputTokens + outputTokens > 0);
  const total = (field: keyof Usage) => used.reduce((sum, usage) => sum + (usage[field] ?? 0), 0);
  const isPriced = used.length > 0 && used.every(({ costUsd }) => costUsd !== undefined);
  return usageFrom({
    inputTokens: total('inputTokens'),
    outputTokens: total('outputTokens'),
    cachedInputTokens: total('cachedInputTokens'),
    reasoningTokens: total('reasoningTokens'),
    costUsd: isPriced ? total('costUsd') : undefined,
  });
}

/** Such as `$1.25` or `$0.00042`. */
export function describeCost(usd: number): string {
  const digits = usd > 0 && usd < 0.1 ? { maximumSignificantDigits: 2 } : {};
  return usd.toLocaleString('en', { style: 'currency', currency: 'USD', ...digits });
}

/** Such as `1200 in (1000 cached), 80 out (30 reasoning), $0.0011`. */
export function describeUsage(usage: Usage, format: (count: number) => string = String): string {
  const part = (count: number | undefined, what: string) => (count ? ` (${format(count)} ${what})` : '');
  const input = `${format(usage.inputTokens)} in${part(usage.cachedInputTokens, 'cached')}`;
  const output = `${format(usage.outputTokens)} out${part(usage.reasoningTokens, 'reasoning')}`;
  return [input, output, ...(usage.costUsd === undefined ? [] : [describeCost(usage.costUsd)])].join(', ');
}
