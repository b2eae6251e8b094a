import { isRecord, type Json } from '../protocol/json.ts';
import type { Endpoint } from './model.ts';

/** Shorter keys are placeholders such as "ollama", which must not vanish from ordinary text. */
const MIN_SECRET_CHARS = 8;
/** In a skill's result a wrong guess does more harm, and "placeholder" is a common key too. */
const MIN_SECRET_CHARS_IN_DATA = 16;

/** Removes credentials from a text that is about to be stored: servers echo them in errors, and skills come upon them. */
export function redact(text: string, { apiKey, headers = {}, baseURL }: Endpoint, minChars = MIN_SECRET_CHARS): string {
  const { OPENAI_API_KEY, EVERCREW_TOKEN, TEMPORAL_API_KEY, EVERCREW_DATABASE_URL, PGPASSWORD } = process.env;
  const named = [...Object.entries(headers), ...new URL(baseURL).searchParams];
  const credentials = named.filter(([name]) => /auth|key|token|secret|sig|cookie/i.test(name));
  const secrets = [
    apiKey,
    OPENAI_API_KEY,
    EVERCREW_TOKEN,
    TEMPORAL_API_KEY,
    EVERCREW_DATABASE_URL,
    /:\/\/[^:/]*:(.*)@/.exec(EVERCREW_DATABASE_URL ?? '')?.[1],
    PGPASSWORD,
    ...credentials.map(([, value]) => value.split(' ').at(-1)),
  ];
  return secrets.reduce<string>(
    (rest, secret) => (secret && secret.length >= minChars ? rest.replaceAll(secret, '[redacted]') : rest),
    text,
  );
}

/** Parses JSON text, removing credentials from its strings and keys. */
export function redactJson(json: string, endpoint: Endpoint): Json {
  const clean = (text: string) => redact(text, endpoint, MIN_SECRET_CHARS_IN_DATA);
  if (clean(json) === json) return JSON.parse(json);
  return JSON.parse(json, (_key, value: unknown) => {
    if (typeof value === 'string') return clean(value);
    if (!isRecord(value)) return value;
    return Object.fromEntries(Object.entries(value).map(([key, field]) => [clean(key), field]));
  });
}
