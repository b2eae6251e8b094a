import type { Endpoint } from './model.ts';

/** Shorter keys are placeholders such as "ollama", which must not vanish from ordinary text. */
const MIN_SECRET_CHARS = 8;

/** Removes a model's credentials from a text that is about to be stored or shown. Servers echo them in errors. */
export function redact(text: string, { apiKey, headers = {}, baseURL }: Endpoint): string {
  const named = [...Object.entries(headers), ...new URL(baseURL).searchParams];
  const credentials = named.filter(([name]) => /auth|key|token|secret|sig|cookie/i.test(name));
  const secrets = [apiKey, process.env.OPENAI_API_KEY, ...credentials.map(([, value]) => value.split(' ').at(-1))];
  return secrets.reduce<string>(
    (rest, secret) => (secret && secret.length >= MIN_SECRET_CHARS ? rest.replaceAll(secret, '[redacted]') : rest),
    text,
  );
}
