/// <reference types="node" preserve="true" />

import type { IncomingMessage, ServerResponse } from 'node:http';
import { z } from 'zod';
import { warnOnce } from '../../common/warnings.ts';
import { EvercrewError, messageOf } from '../../protocol/errors.ts';
import { parse } from '../../protocol/schemas/parse.ts';
import { readAccessSettings } from '../../server/http/access-settings.ts';
import type { Authenticate } from '../../server/http/authenticate.ts';
import { Guard } from '../../server/http/guard.ts';
import type { Gateway } from '../../server/http/router.ts';
import { type Agent, type AnyAgent, isAgent } from './agent.ts';
import { Session } from './session.ts';

export type ApiOptions = {
  /** The agents to start. Users reach no others. */ agents: AnyAgent[];
  /** Also serve the web console, at the mount path. */
  console?: boolean;
} & (
  | { /** The operator's bearer token. */ token: string | undefined; authenticate?: Authenticate; auth?: never }
  | { /** Says who is calling. */ authenticate: Authenticate; token?: never; auth?: never }
  | {
      /** The application guards the routes itself, and every caller is the operator. */ auth: false;
      token?: never;
      authenticate?: never;
    }
);

export type ApiHandler = (request: IncomingMessage, response: ServerResponse, next: (error?: unknown) => void) => void;

const Options = z.strictObject({
  agents: z.array(z.custom<Agent>(isAgent, 'must be an Agent')).min(1),
  token: z
    .string()
    .regex(/^[\x21-\x7e]+$/, 'must be ASCII with no spaces, and not empty')
    .optional(),
  authenticate: z.custom<Authenticate>((value) => typeof value === 'function', 'must be a function').optional(),
  auth: z.literal(false).optional(),
  console: z.boolean().optional(),
});

/**
 * The HTTP API as Express middleware. It starts the agents, which then hold the process open until they are closed.
 *
 * @example
 * app.use('/crew', createApi({ agents: [agent], authenticate: (request) => userOfSession(request) }));
 */
export function createApi(options: ApiOptions): ApiHandler {
  const { jwt, corsOrigins, warnings } = readAccessSettings();
  const Guarded = Options.refine(
    ({ token, authenticate, auth }) => (auth === false ? !token && !authenticate : token || authenticate || jwt),
    'needs either a "token", or "auth: false" if the application guards these routes itself. For users, give it "authenticate"',
  );
  const { agents, token, authenticate, auth } = parse(Guarded, options, 'The argument of createApi', 'SETUP');
  const isOpen = auth === false;
  if (isOpen && jwt)
    warnOnce('createApi has "auth: false", so it ignores the JWT settings, and every caller is the operator.');
  for (const warning of warnings) warnOnce(warning);
  const ids = agents.map(({ id }) => id);
  const guard = new Guard({ token, authenticate, isOpen, jwt: isOpen ? undefined : jwt, corsOrigins, agents: ids });
  const session = Session.current;
  const start = () => Promise.all(agents.map((agent) => agent.start()));
  let started = start();
  started.catch((error) => console.error(`evercrew: ${messageOf(error)}`));

  const gateway: Gateway = {
    guard,
    owns: '/v1',
    onBug: (error) => console.error('evercrew:', error),
    async operations() {
      // Retry a failed start: its cause, such as a Temporal that was not up yet, may have gone.
      started = started.catch(start);
      await started;
      if (session.engine) return session.engine.ops;
      throw new EvercrewError('UNAVAILABLE', 'The agents have been closed.');
    },
  };
  const router = import('../../server/http/router.ts').then(
    ({ createRouter }) => createRouter(gateway) as unknown as ApiHandler,
  );
  const pages = options.console
    ? import('../../server/http/console.ts').then(({ serveConsole }) => serveConsole(guard) as unknown as ApiHandler)
    : undefined;
  return (request, response, next) => {
    const serveApi = (error?: unknown) =>
      error ? next(error) : router.then((handle) => handle(request, response, next), next);
    if (pages) pages.then((handle) => handle(request, response, serveApi), next);
    else serveApi();
  };
}
