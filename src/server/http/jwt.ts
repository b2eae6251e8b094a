import { createRemoteJWKSet, customFetch, errors, type JWTVerifyGetKey, jwtVerify } from 'jose';
import { fetchWithProxy } from '../../common/http/fetch.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import { UserId } from '../../protocol/schemas/input.ts';
import type { JwtSettings } from './access-settings.ts';

/** Returns a function that checks a bearer token. No error of it quotes any part of the token. */
export function jwtVerifier(settings: JwtSettings) {
  const { issuer, audience } = settings;
  const key = 'secret' in settings ? () => Buffer.from(settings.secret) : remoteKeys(settings.jwksUrl);
  const algorithms = 'secret' in settings ? ['HS256', 'HS384', 'HS512'] : undefined;

  return async (token: string): Promise<{ user: string; expiresAt: number }> => {
    const { payload } = await jwtVerify(token, key, {
      issuer,
      audience,
      algorithms,
      requiredClaims: ['exp', 'sub'],
    }).catch((error) => Promise.reject(error instanceof EvercrewError ? error : refusal(problemOf(error))));
    const user = UserId.safeParse(payload.sub).data;
    if (user === undefined) throw refusal('has a "sub" that is no valid user id');
    return { user, expiresAt: Number(payload.exp) * 1000 };
  };
}

/** Keys that cannot be fetched are no fault of the token's, and a 401 would sign everyone out. */
function remoteKeys(url: URL): JWTVerifyGetKey {
  const keys = createRemoteJWKSet(url, { [customFetch]: (target, init) => fetchWithProxy(target, init) });
  return (header, token) =>
    keys(header, token).catch((cause) => {
      const isTokenAtFault = [errors.JWKSNoMatchingKey, errors.JWKSMultipleMatchingKeys, errors.JOSENotSupported].some(
        (kind) => cause instanceof kind,
      );
      if (isTokenAtFault) throw cause;
      throw new EvercrewError('UNAVAILABLE', 'The keys at EVERCREW_JWKS_URL cannot be read just now.', { cause });
    });
}

function problemOf(error: unknown): string {
  if (error instanceof errors.JWTExpired) return 'has expired';
  if (error instanceof errors.JWTClaimValidationFailed)
    return error.reason === 'missing' ? `has no "${error.claim}"` : `has an "${error.claim}" that is not accepted here`;
  return 'is wrong, or its signature is';
}

function refusal(problem: string): EvercrewError {
  return new EvercrewError('UNAUTHORIZED', `The token ${problem}.`);
}
