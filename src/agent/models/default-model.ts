import { isOpenAIHost } from './endpoint.ts';

const DEFAULT_MODELS = {
  openai: 'gpt-6-luna',
  anthropic: 'claude-haiku-5-5',
  /** Gateways have this name mapped, and many local servers ignore the name. */
  otherServer: 'gpt-4o-mini',
};

/** The name in `EVERCREW_MODEL`, or else that of a current model of the provider that the environment is set up for. */
export function defaultModel(env: Record<string, string | undefined> = process.env): string {
  const named = env.EVERCREW_MODEL?.trim();
  if (named) return named;
  if (env.OPENAI_BASE_URL) return DEFAULT_MODELS[isOpenAIHost(env.OPENAI_BASE_URL) ? 'openai' : 'otherServer'];
  return DEFAULT_MODELS[env.ANTHROPIC_API_KEY?.trim() && !env.OPENAI_API_KEY?.trim() ? 'anthropic' : 'openai'];
}
