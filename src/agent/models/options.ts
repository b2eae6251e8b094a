/** The settings that a model can be given. */
import { z } from 'zod';

const Count = z.number().int().min(1);
const Rate = z.number().min(0).max(1e6);

const Price = z.strictObject({
  input: Rate,
  /** For input that is read from the provider's cache. Default: `input`. */
  cachedInput: Rate.optional(),
  /** For input that is written to the provider's cache. Default: `input`. */
  cacheWrite: Rate.optional(),
  output: Rate,
});

const shared = {
  /** The size of the context window. */
  inputTokens: Count.optional(),
  /** The longest reply. */
  outputTokens: Count.optional(),
  temperature: z.number().optional(),
  topP: z.number().optional(),
  stopSequences: z.array(z.string()).optional(),
  /** Further headers for each request. Their values are kept as secret as the key. */
  headers: z.record(z.string(), z.string()).optional(),
  /** How long the server may send nothing before the attempt counts as failed. Default: five minutes. */
  silenceMs: Count.max(2 ** 31 - 1).optional(),
  /** In US dollars for a million tokens. Default: the list price, if it is known. */
  price: Price.optional(),
  /** The AI SDK's options, by provider: `{ openai: { reasoningSummary: 'auto' } }`. */
  providerOptions: z.record(z.string(), z.record(z.string(), z.json().optional())).optional(),
  /** The model's replies begin with reasoning that only `</think>` ends. Default: learnt from its replies. */
  startsInReasoning: z.boolean().optional(),
};

const server = {
  /** The server, up to and including `/v1`. Default: `OPENAI_BASE_URL` or `ANTHROPIC_BASE_URL`, else the provider's own. */
  baseURL: z.string().optional(),
  /** Default: `OPENAI_API_KEY` or `ANTHROPIC_API_KEY`, but never for a `baseURL` given here. */
  apiKey: z.string().optional(),
  reasoningEffort: z.string().optional(),
  /** Further fields for each request's body. `null` leaves a field out. */
  body: z.record(z.string(), z.json()).optional(),
};

const penalties = { frequencyPenalty: z.number().optional(), presencePenalty: z.number().optional() };

/** Responses has nothing like these. */
export const CHAT_ONLY = ['frequencyPenalty', 'presencePenalty', 'stopSequences', 'outputTokensField'] as const;

export const OpenAIOptions = z
  .strictObject({
    ...server,
    /** Default: Responses on OpenAI's own API, unless another option needs Chat Completions, and Chat Completions elsewhere. */
    api: z.enum(['responses', 'chat']).optional(),
    ...shared,
    ...penalties,
    /** The field that carries `outputTokens`. Default: `max_completion_tokens` for OpenAI's own API, else `max_tokens`. */
    outputTokensField: z.enum(['max_tokens', 'max_completion_tokens']).optional(),
  })
  .superRefine((options, context) => {
    for (const name of CHAT_ONLY) {
      if (options.api !== 'responses' || options[name] === undefined) continue;
      context.addIssue({ code: 'custom', path: [name], message: "exists only with api: 'chat'" });
    }
  });

const Thinking = z.union(
  [
    z.boolean(),
    z.strictObject({ type: z.literal('enabled').optional(), budgetTokens: Count }),
    z.object({ type: z.string() }).catchall(z.json()),
  ],
  "must be true, false, { budgetTokens } or the AI SDK's { type, … }",
);

export const AnthropicOptions = z.strictObject({
  ...server,
  ...shared,
  topK: Count.optional(),
  /** `true` lets the model decide how much to think. Older models need `{ budgetTokens }`. Default: the model's own. */
  thinking: Thinking.optional(),
  /** Whether to use prompt caching. Default: true. */
  cache: z.boolean().optional(),
});

export const LanguageModelOptions = z.strictObject({
  ...shared,
  ...penalties,
  topK: Count.optional(),
  seed: z.int().optional(),
  /** For a model of specification v4. Older ones take it among their `providerOptions`. */
  reasoningEffort: z.string().optional(),
  /** Whether to use prompt caching with Claude. Default: true. */
  cache: z.boolean().optional(),
});

export type ModelOptions = z.input<typeof OpenAIOptions>;
export type AnthropicOptions = z.input<typeof AnthropicOptions>;
export type LanguageModelOptions = z.input<typeof LanguageModelOptions>;
export type Price = z.output<typeof Price>;

/** The options of every kind of model together. */
export type Settings = ModelOptions & AnthropicOptions & LanguageModelOptions;
