import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import type { NativeConnectionOptions } from '@temporalio/worker';
import { DURATION_RULE, parseDuration } from '../common/duration.ts';
import { LOG_LEVELS } from '../core/telemetry/log.ts';
import { EvercrewError, messageOf } from '../protocol/errors.ts';
import { WEBHOOK_EVENTS } from '../protocol/events.ts';
import { DEFAULT_LIMITS, type Limits, settingFor } from '../protocol/limits.ts';

const SOURCES = ['auto', 'release', 'pip'] as const;

const HISTORIES = ['full', 'compact'] as const;

/** Below these, nothing could get done. */
const LOWEST: Partial<Limits> = { maxBodyBytes: 1024, maxHistoryEvents: 30 };

/** The least that Standard Webhooks asks for is 24, but 128 bits are safe, and some services issue no more. */
const MIN_WEBHOOK_KEY_BYTES = 16;

export interface WebhookSettings {
  url: string;
  key: Buffer;
  events: string[];
}

export interface Settings {
  dataDir: string;
  /** A Postgres store. Without one, it is SQLite in the data folder. */
  databaseUrl?: string;
  /** What the task queues' names begin with. A store keeps the one that it was made with. */
  prefix?: string;
  /** Whether Temporal's history may show the beginning of users' texts. */
  historyText: boolean;
  /** With `compact`, one activity may stand for several calls. */
  history: (typeof HISTORIES)[number];
  /** How long idle chats and ended work are kept. Without it, for good. */
  retentionMs?: number;
  token?: string;
  webhook?: WebhookSettings;
  logLevel?: (typeof LOG_LEVELS)[number];
  limits: Limits;
  /** Whether the limits on model calls count those of all processes together. */
  sharesModelCalls: boolean;
  /** An existing Temporal service. Without one, the embedded server is used. */
  service?: { namespace: string; connection: NativeConnectionOptions & { address: string } };
  temporalBin?: string;
  temporalSource: (typeof SOURCES)[number];
  /** False leaves the UI out; a URL says where an existing service has its UI. */
  temporalUi: boolean | string;
}

type Get = (name: string) => string | undefined;

/** An empty value counts as unset, as Compose and CI systems write them. */
export function readSettings(env: NodeJS.ProcessEnv = process.env): Settings {
  const get: Get = (name) => env[name]?.trim() || undefined;
  const databaseUrl = get('EVERCREW_DATABASE_URL');
  // Postgres allows a URL with a user and no host, which the standard parser does not.
  if (databaseUrl && !(/^postgres(ql)?:\/\//.test(databaseUrl) && URL.canParse(databaseUrl.replace('@/', '@host/')))) {
    throw refuse(
      'EVERCREW_DATABASE_URL',
      'must be a URL such as postgres://user:password@host:5432/database, with any of "@:/?#%" in the password percent-encoded',
    );
  }
  const prefix = get('EVERCREW_PREFIX');
  if (prefix && !/^[A-Za-z0-9][\w.-]{0,63}$/.test(prefix)) {
    throw refuse(
      'EVERCREW_PREFIX',
      `must be 1 to 64 letters, digits, "_", "-" or ".", starting with a letter or digit, not "${prefix}"`,
    );
  }
  const token = get('EVERCREW_TOKEN');
  if (token && !/^[\x21-\x7e]+$/.test(token)) throw refuse('EVERCREW_TOKEN', 'must be ASCII, with no spaces');
  return {
    dataDir: resolve(get('EVERCREW_DATA') ?? '.evercrew'),
    databaseUrl,
    prefix,
    historyText: flag(get, 'EVERCREW_HISTORY_TEXT', 'on or off') ?? true,
    history: choice(get, 'EVERCREW_HISTORY', HISTORIES) ?? 'full',
    retentionMs: readRetention(get),
    token,
    webhook: readWebhook(get),
    logLevel: choice(get, 'EVERCREW_LOG', LOG_LEVELS),
    limits: readLimits(get),
    sharesModelCalls: flag(get, 'EVERCREW_SHARE_MODEL_CALLS', 'on or off') ?? false,
    service: readService(get),
    temporalBin: get('EVERCREW_TEMPORAL_BIN'),
    temporalSource: choice(get, 'EVERCREW_TEMPORAL_SOURCE', SOURCES) ?? 'auto',
    temporalUi: readUi(get),
  };
}

function readLimits(get: Get): Limits {
  const limits = { ...DEFAULT_LIMITS };
  for (const limit of Object.keys(limits) as (keyof Limits)[]) {
    const text = get(settingFor(limit));
    if (text === undefined) continue;
    const lowest = LOWEST[limit] ?? 1;
    if (!/^\d{1,12}$/.test(text) || Number(text) < lowest) {
      throw refuse(settingFor(limit), `must be a whole number of at least ${lowest}, not "${text}"`);
    }
    limits[limit] = Number(text);
  }
  return limits;
}

function readRetention(get: Get): number | undefined {
  const text = get('EVERCREW_RETENTION');
  if (text === undefined || text.toLowerCase() === 'off') return undefined;
  const ms = parseDuration(text);
  if (!ms) throw refuse('EVERCREW_RETENTION', `must be off, or above zero and ${DURATION_RULE}, not "${text}"`);
  return ms;
}

function readWebhook(get: Get): WebhookSettings | undefined {
  const url = get('EVERCREW_WEBHOOK_URL');
  if (!url) return undefined;
  if (!/^https?:\/\//i.test(url) || !URL.canParse(url))
    throw refuse('EVERCREW_WEBHOOK_URL', 'must be an http or https URL');
  const secret = /^(?:whsec_)?([A-Za-z0-9+/]+={0,2})$/.exec(get('EVERCREW_WEBHOOK_SECRET') ?? '')?.[1];
  const key = Buffer.from(secret ?? '', 'base64');
  if (key.length < MIN_WEBHOOK_KEY_BYTES) {
    const rule = `"whsec_" and at least ${MIN_WEBHOOK_KEY_BYTES} random bytes in base64`;
    throw refuse(
      'EVERCREW_WEBHOOK_SECRET',
      `must be ${rule}, such as the output of: echo "whsec_$(openssl rand -base64 32)"`,
    );
  }
  const patterns = get('EVERCREW_WEBHOOK_EVENTS')?.match(/[^\s,]+/g) ?? ['*'];
  const events = patterns.flatMap((pattern) => {
    const named = WEBHOOK_EVENTS.filter((name) =>
      pattern.endsWith('*') ? name.startsWith(pattern.slice(0, -1)) : name === pattern,
    );
    if (named.length > 0) return named;
    throw refuse('EVERCREW_WEBHOOK_EVENTS', `names "${pattern}", but the events are: ${WEBHOOK_EVENTS.join(', ')}`);
  });
  return { url, key, events };
}

function readUi(get: Get): boolean | string {
  const text = get('EVERCREW_TEMPORAL_UI');
  if (text && /^https?:\/\//.test(text)) return text.replace(/\/+$/, '');
  return flag(get, 'EVERCREW_TEMPORAL_UI', 'on, off or a URL') ?? true;
}

function readService(get: Get): Settings['service'] {
  const address = get('TEMPORAL_ADDRESS');
  if (!address) return undefined;
  const apiKey = get('TEMPORAL_API_KEY');
  const [crt, key, ca] = ['CLIENT_CERT', 'CLIENT_KEY', 'SERVER_CA_CERT'].map((name) =>
    pem(get, `TEMPORAL_TLS_${name}`),
  );
  if (!crt !== !key) throw refuse('TEMPORAL_TLS_CLIENT_CERT_* and TEMPORAL_TLS_CLIENT_KEY_*', 'must be set together');
  const serverNameOverride = get('TEMPORAL_TLS_SERVER_NAME');
  const isSecure = flag(get, 'TEMPORAL_TLS', 'true or false') ?? Boolean(apiKey || crt || ca || serverNameOverride);
  const tls = isSecure && {
    serverNameOverride,
    serverRootCACertificate: ca,
    clientCertPair: crt && key && { crt, key },
  };
  return { namespace: get('TEMPORAL_NAMESPACE') ?? 'default', connection: { address, apiKey, tls } };
}

function pem(get: Get, name: string): Buffer | undefined {
  const [data, path] = [get(`${name}_DATA`), get(`${name}_PATH`)];
  try {
    return data ? Buffer.from(data) : path ? readFileSync(path) : undefined;
  } catch (error) {
    throw refuse(`${name}_PATH`, `cannot be read: ${messageOf(error)}`);
  }
}

function flag(get: Get, name: string, expected: string): boolean | undefined {
  const text = get(name)?.toLowerCase();
  if (text === undefined) return undefined;
  if (['1', 'true', 'on'].includes(text)) return true;
  if (['0', 'false', 'off'].includes(text)) return false;
  throw refuse(name, `must be ${expected}, not "${text}"`);
}

function choice<T extends string>(get: Get, name: string, choices: readonly T[]): T | undefined {
  const text = get(name)?.toLowerCase();
  const chosen = choices.find((each) => each === text);
  if (text !== undefined && !chosen) throw refuse(name, `must be one of ${choices.join(', ')}, not "${text}"`);
  return chosen;
}

function refuse(name: string, problem: string): EvercrewError {
  return new EvercrewError('SETUP', `${name} ${problem}.`);
}
