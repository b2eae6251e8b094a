import { defaultModel, type Model } from 'evercrew';

/** Your own model if the environment names a server for it, and otherwise a scripted stand-in that needs no key. */
export async function chooseModel(startStandIn: () => Promise<{ model: Model }>): Promise<Model | string> {
  const { OPENAI_API_KEY, ANTHROPIC_API_KEY, OPENAI_BASE_URL } = process.env;
  if (OPENAI_API_KEY || ANTHROPIC_API_KEY || OPENAI_BASE_URL) return defaultModel();

  console.error(
    'Using a scripted demo model. For a real one, set OPENAI_API_KEY, ANTHROPIC_API_KEY, or OPENAI_BASE_URL and EVERCREW_MODEL.',
  );
  return (await startStandIn()).model;
}
