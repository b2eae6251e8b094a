/** The settings that say who may call the API, besides the operator's token. */
import { EvercrewError } from '../../protocol/errors.ts';

/** RFC 7518 asks for a key as long as the hash. A shorter one can be found by guessing, from any one token. */
const MIN_SECRET_BYTES = 32;

export type JwtSettings = { issuer?: string; audience?: string } & ({ jwksUrl: URL } | { secret: string });

export interface AccessSettings {
  jwt?: JwtSettings;
  /** As browsers write them in the Origin header. */
  corsOrigins: string[];
  /** What works, but is weaker than it looks. */
  warnings: string[];
}

export function readAccessSettings(env: NodeJS.ProcessEnv = process.env): AccessSettings {
  const [url, secret, issuer, audience, origins] = [
    'JWKS_URL',
    'JWT_SECRET',
    'JWT_ISSUER',
    'JWT_AUDIENCE',
    'CORS_ORIGINS',
  ].map((name) => env[`EVERCREW_${name}`]?.trim() || undefined);
  if (url && secret) throw refuse('Set either EVERCREW_JWKS_URL or EVERCREW_JWT_SECRET, not both.');
  if (!url && !secret && (issuer || audience))
    throw refuse('EVERCREW_JWT_ISSUER and EVERCREW_JWT_AUDIENCE need EVERCREW_JWKS_URL or EVERCREW_JWT_SECRET.');
  const jwksUrl = url === undefined ? undefined : webUrl(url);
  if (url && (!jwksUrl || jwksUrl.username || jwksUrl.password))
    throw refuse(
      'EVERCREW_JWKS_URL must be a URL with no password, such as https://auth.example.com/.well-known/jwks.json.',
    );

  const key = jwksUrl ? { jwksUrl } : secret && { secret };
  const warnings = [
    url &&
      !audience &&
      'Without EVERCREW_JWT_AUDIENCE, tokens that your sign-in service issues for other apps are accepted too.',
    secret &&
      Buffer.byteLength(secret) < MIN_SECRET_BYTES &&
      `EVERCREW_JWT_SECRET can be guessed. Make it at least ${MIN_SECRET_BYTES} bytes long.`,
  ];
  return {
    jwt: key ? { ...key, issuer, audience } : undefined,
    corsOrigins:
      origins
        ?.split(/[\s,]+/)
        .filter(Boolean)
        .map(originOf) ?? [],
    warnings: warnings.flatMap((warning) => warning || []),
  };
}

function originOf(text: string): string {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  // Not `url.origin`, which is "null" for an app's own scheme, such as capacitor://localhost.
  if (url?.host && !text.includes('*') && ['', '/'].includes(url.pathname + url.search))
    return `${url.protocol}//${url.host}`;
  throw refuse(
    `EVERCREW_CORS_ORIGINS must list origins such as https://app.example.com, with no path and no "*", not "${text}".`,
  );
}

function webUrl(text: string): URL | undefined {
  return /^https?:\/\//i.test(text) && URL.canParse(text) ? new URL(text) : undefined;
}

function refuse(problem: string): EvercrewError {
  return new EvercrewError('SETUP', problem);
}
