/// <reference types="node" preserve="true" />
import type { IncomingMessage, ServerResponse } from 'node:http';
import { z } from 'zod';
import { EvercrewError, messageOf } from '../../protocol/errors.ts';
import { parse } from '../../protocol/schemas/parse.ts';
import type { Gateway } from '../../server/http/router.ts';
import { type Agent, isAgent } from './agent.ts';
import { Session } from './session.ts';

export type ApiOptions = { agents: Agent[] } & (
  | { /** The bearer token that callers must send. */ token: string | undefined; auth?: never }
  | { /** The application guards the routes itself. */ auth: false; token?: never }
);

export type ApiHandler = (request: IncomingMessage, response: ServerResponse, next: (error?: unknown) => void) => void;

const Options = z
  .strictObject({
    agents: z.array(z.custom<Agent>(isAgent, 'must be an Agent')).min(1),
    token: z
      .string()
      .regex(/^[\x21-\x7e]+$/, 'must be ASCII with no spaces, and not empty')
      .optional(),
    auth: z.literal(false).optional(),
  })
  .refine(
    ({ token, auth }) => (token === undefined) !== (auth === undefined),
    'needs either a "token", or "auth: false" if the application guards these routes itself',
  );

/**
 * The HTTP API as Express middleware. It starts the agents, which then hold the process open until they are closed.
 *
 * @example
 * app.use('/crew', createApi({ agents: [agent], token: process.env.CREW_TOKEN }));
 */
export function createApi(options: ApiOptions): ApiHandler {
  const { agents, token } = parse(Options, options, 'The argument of createApi', 'SETUP');
  const session = Session.current;
  const start = () => Promise.all(agents.map((agent) => agent.start()));
  let started = start();
  started.catch((error) => console.error(`evercrew: ${messageOf(error)}`));

  const gateway: Gateway = {
    access: token === undefined ? 'open' : { token },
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
  return (request, response, next) => {
    router.then((handle) => handle(request, response, next), next);
  };
}
