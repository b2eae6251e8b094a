/** Prices and context windows, from the table that ships in `@pydantic/genai-prices`. It is never updated over the network. */
import { createRequire } from 'node:module';
import type * as Prices from '@pydantic/genai-prices';
import type { Usage } from '../../protocol/resources.ts';
import { NANO } from '../../protocol/usage.ts';
import type { Endpoint } from './endpoint.ts';
import type { Price } from './options.ts';

/** Only their makers serve these, so any other server passes them on. An open model may be running at no cost. */
const PROPRIETARY = /^(gpt-\d|chatgpt-|o\d(-|$)|claude-|gemini-|grok-)/i;
/** The AI SDK's names for providers, where the table has another. */
const PROVIDER_IDS: Record<string, string> = { xai: 'x-ai', vertex: 'google', togetherai: 'together' };
/** A server's count of tokens may be absurd, and the sums must stay whole numbers. */
const MAX_COST_USD = 100_000;

/** Undefined if the price is unknown. */
export function costOf(endpoint: Endpoint, usage: Usage, cacheWriteTokens = 0): number | undefined {
  const { inputTokens, cachedInputTokens = 0, outputTokens } = usage;
  const { price } = endpoint;
  const cost = price
    ? ((inputTokens - cachedInputTokens - cacheWriteTokens) * price.input +
        cachedInputTokens * (price.cachedInput ?? price.input) +
        cacheWriteTokens * (price.cacheWrite ?? price.input) +
        outputTokens * price.output) /
      1e6
    : listedCost(endpoint, {
        input_tokens: inputTokens,
        cache_read_tokens: cachedInputTokens,
        cache_write_tokens: cacheWriteTokens,
        output_tokens: outputTokens,
      });
  return cost === undefined ? undefined : Math.round(Math.min(cost, MAX_COST_USD) * NANO) / NANO;
}

/** What a short request costs, if that is known. */
export function priceOf(endpoint: Endpoint): Price | undefined {
  const rate = (usage: Partial<Usage>) => costOf(endpoint, { inputTokens: 0, outputTokens: 0, ...usage });
  const input = rate({ inputTokens: 1000 });
  if (input === undefined) return undefined;
  const cachedInput = rate({ inputTokens: 1000, cachedInputTokens: 1000 }) ?? input;
  return { input: input * 1000, cachedInput: cachedInput * 1000, output: (rate({ outputTokens: 1000 }) ?? 0) * 1000 };
}

export function listedWindowOf(endpoint: Endpoint): number | undefined {
  return lookUp(endpoint, {})?.model.context_window;
}

function listedCost(endpoint: Endpoint, usage: Prices.Usage): number | undefined {
  const listing = lookUp(endpoint, usage);
  // The table also lists models whose price it does not know.
  return listing?.model_price.input_mtok === undefined ? undefined : listing.total_price;
}

function lookUp({ model, provider, baseURL }: Endpoint, usage: Prices.Usage): Prices.PriceCalculation | undefined {
  const [family = ''] = provider.split('.');
  const name = model.slice(model.lastIndexOf('/') + 1);
  const isProprietary = PROPRIETARY.test(name);
  // Loading the table takes 10 MB, which a local model does not need.
  if (!isProprietary && baseURL?.startsWith('http:')) return undefined;
  const { calcPrice }: typeof Prices = createRequire(import.meta.url)('@pydantic/genai-prices');
  const host = baseURL ? { providerApiUrl: baseURL } : { providerId: PROVIDER_IDS[family] ?? family };
  // The AI SDK's OpenAI provider may be pointed at any server.
  const atHost = !baseURL && family === 'openai' ? null : calcPrice(usage, model, host);
  return atHost ?? (isProprietary ? calcPrice(usage, name) : null) ?? undefined;
}
