import { unescape as decode } from 'node:querystring';
import { types } from 'node:util';
import { proxySettings } from '../../common/http/proxy.ts';
import { redactor } from '../../common/redact.ts';
import { isRecord, type Json } from '../../protocol/json.ts';
import type { Endpoint } from './endpoint.ts';
import type { LanguageModel } from './model.ts';
import { headersOf } from './send.ts';

/** Shorter keys are placeholders such as "ollama", which must not vanish from ordinary text. */
const MIN_SECRET_CHARS = 8;
/** In a skill's result a wrong guess does more harm, and "placeholder" is a common key too. */
const MIN_SECRET_CHARS_IN_DATA = 16;

const SECRET_SETTINGS = [
  'OPENAI_API_KEY',
  'ANTHROPIC_API_KEY',
  'EVERCREW_TOKEN',
  'EVERCREW_JWT_SECRET',
  'EVERCREW_WEBHOOK_SECRET',
  'TEMPORAL_API_KEY',
  'EVERCREW_DATABASE_URL',
  'PGPASSWORD',
];
/** Where the AI SDK's providers look for their credentials. */
const PROVIDER_SETTING = /_API_(KEY|TOKEN)$|^AWS_(SECRET_ACCESS_KEY|SESSION_TOKEN|BEARER_TOKEN_BEDROCK)$/;

/** Bedrock's provider keeps a key that is given in code out of reach, so such a key is known by its form. */
const BEDROCK_KEY = /\b(ABSKQmVkcm9ja0FQSUtleS|bedrock-api-key-)[\w+/=]{16,}/g;

/** Removes credentials from a text that is about to be stored: servers echo them in errors, and skills come upon them. */
export function redact(text: string, endpoints: Endpoint[]): string {
  return redactor([...secretsOf(endpoints), ...(text.match(BEDROCK_KEY) ?? [])], MIN_SECRET_CHARS)(text);
}

/** Parses JSON text, removing credentials from its strings and keys. */
export function redactJson(json: string, endpoints: Endpoint[]): Json {
  const clean = redactor([...secretsOf(endpoints), ...(json.match(BEDROCK_KEY) ?? [])], MIN_SECRET_CHARS_IN_DATA);
  if (clean(json) === json) return JSON.parse(json);
  return JSON.parse(json, (_key, value: unknown) => {
    if (typeof value === 'string') return clean(value);
    if (!isRecord(value)) return value;
    return Object.fromEntries(Object.entries(value).map(([key, field]) => [clean(key), field]));
  });
}

function secretsOf(endpoints: Endpoint[]): string[] {
  const { env } = process;
  const passwords = [env.EVERCREW_DATABASE_URL ?? '', ...proxySettings()]
    .map((url) => /^(?:\w+:\/\/)?[^:/]*:(?!\/\/)(.*)@/.exec(url)?.[1] ?? '')
    .flatMap((password) => [password, decode(password)]);
  return [...SECRET_SETTINGS.map((name) => env[name]?.trim() ?? ''), ...passwords, ...endpoints.flatMap(credentialsOf)];
}

function credentialsOf(endpoint: Endpoint): string[] {
  const named =
    endpoint.api === 'ai-sdk'
      ? [
          ...Object.entries(endpoint.headers ?? {}),
          ...providerHeadersOf(endpoint.languageModel),
          ...Object.entries(process.env).filter(([name]) => PROVIDER_SETTING.test(name)),
        ]
      : [['key', endpoint.apiKey], ...headersOf(endpoint), ...new URL(endpoint.baseURL).searchParams];
  return named.flatMap(([name, value]) =>
    typeof value === 'string' && /auth|key|token|secret|sig|cookie/i.test(String(name))
      ? value.trim().split(' ').slice(-1)
      : [],
  );
}

/**
 * The specification has no way to ask a model for its key, but the AI SDK's own providers all keep it in the same
 * place. One that has to fetch a token for its headers is not made to.
 */
function providerHeadersOf(model: LanguageModel): [string, unknown][] {
  try {
    const { headers } = Reflect.get(model, 'config') ?? {};
    const resolved: unknown = typeof headers === 'function' && !types.isAsyncFunction(headers) ? headers() : headers;
    if (types.isPromise(resolved)) resolved.catch(() => {});
    return isRecord(resolved) ? Object.entries(resolved) : [];
  } catch {
    // It has no key. Calling it will say so.
    return [];
  }
}
