import { createHash, timingSafeEqual } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { onceEach, type Warn } from '../../common/warnings.ts';
import { type Caller, OPERATOR } from '../../protocol/caller.ts';
import { EvercrewError, messageOf, rootCause } from '../../protocol/errors.ts';
import type { Json } from '../../protocol/json.ts';
import type { AccessSettings } from './access-settings.ts';
import { type Authenticate, callAuthenticate, type Identity } from './authenticate.ts';
import { assertLocal, assertNotForged } from './origins.ts';

export interface AccessOptions extends Pick<AccessSettings, 'jwt' | 'corsOrigins'> {
  /** The operator's. */
  token?: string;
  authenticate?: Authenticate;
  /** The application guards the routes itself, and whoever it lets through is the operator. */
  isOpen?: boolean;
  /** The ids of the hosted agents that users may reach. Default: all of them. */
  agents?: string[];
  /** Default: a warning of the process. */
  onWarning?: Warn;
}

export interface SignIn {
  caller: Caller;
  expiresAt?: number;
}

/** Says who is calling. With no token and no users, it lets in only this machine's own programs, as the operator. */
export class Guard {
  readonly corsOrigins: string[];
  readonly #options: AccessOptions;
  readonly #warn: Warn;
  #verifyJwt?: Promise<(token: string) => Promise<Identity<Json>>>;

  constructor(options: AccessOptions) {
    // A user whom the function turns away must not get in by the other way.
    if (options.authenticate && options.jwt) {
      const advice = 'Unset them, or check the token in the function.';
      throw new EvercrewError(
        'SETUP',
        `There is an authenticate function, and the JWT settings are set too. ${advice}`,
      );
    }
    this.corsOrigins = options.corsOrigins;
    this.#options = options;
    this.#warn = onceEach(options.onWarning);
  }

  get needsCredentials(): boolean {
    return this.needsBearerToken || this.#options.authenticate !== undefined;
  }

  /** False where a cookie may do instead. */
  get needsBearerToken(): boolean {
    const { token, jwt, authenticate } = this.#options;
    return !authenticate && (token !== undefined || jwt !== undefined);
  }

  /** For what needs no credentials. */
  checkPublic(request: IncomingMessage): void {
    if (!this.needsCredentials && !this.#options.isOpen) assertLocal(request, this.corsOrigins);
  }

  async identify(request: IncomingMessage): Promise<SignIn> {
    this.checkPublic(request);
    const { token, agents } = this.#options;
    const given = bearerOf(request);
    if (!this.needsCredentials || (given && token && isSameToken(given, token))) return { caller: OPERATOR };
    const { expiresAt, ...identity } = await this.#signIn(request, given);
    if (expiresAt !== undefined && expiresAt <= Date.now()) throw expired();
    return { caller: identity.operator ? identity : { ...identity, agents }, expiresAt };
  }

  async #signIn(request: IncomingMessage, bearer: string | undefined): Promise<Identity<Json>> {
    const { authenticate, jwt } = this.#options;
    if (authenticate) {
      const identity = await callAuthenticate(authenticate, request, this.#warn);
      if (!bearer) assertNotForged(request, this.corsOrigins);
      return identity;
    }
    if (!bearer) throw new EvercrewError('UNAUTHORIZED', 'Send the token as "Authorization: Bearer TOKEN".');
    if (!jwt) throw new EvercrewError('UNAUTHORIZED', 'The token is wrong.');
    this.#verifyJwt ??= import('./jwt.ts').then(({ jwtVerifier }) => jwtVerifier(jwt));
    return (await this.#verifyJwt)(bearer).catch((error) => {
      if (error.code === 'UNAVAILABLE') this.#warn(`${error.message} ${messageOf(rootCause(error))}`);
      throw error;
    });
  }
}

export function expired(): EvercrewError {
  return new EvercrewError('UNAUTHORIZED', 'The token has expired.');
}

export function bearerOf({ headers }: IncomingMessage): string | undefined {
  return /^Bearer +(\S+)$/i.exec(headers.authorization ?? '')?.[1];
}

export function isSameToken(a: string, b: string): boolean {
  return timingSafeEqual(digest(a), digest(b));
}

function digest(text: string): Buffer {
  return createHash('sha256').update(text).digest();
}
