import express, { type NextFunction, type Request, type Response, type Router } from 'express';
import { after } from '../../common/timing.ts';
import { onceEach, type Warn } from '../../common/warnings.ts';
import { observeRequest, UNMATCHED } from '../../core/telemetry/http.ts';
import { Metrics } from '../../core/telemetry/metrics.ts';
import { assertClaimsNoIdentity, assertOperator } from '../../core/users/access.ts';
import type { Caller } from '../../protocol/caller.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import { isRecord } from '../../protocol/json.ts';
import { explain, parse } from '../../protocol/schemas/parse.ts';
import { cut } from '../../protocol/text.ts';
import type { Operations } from '../../runtime/operations/operations.ts';
import { A2A_ROUTES } from './a2a/routes.ts';
import { readJson } from './body.ts';
import { COMPLETION_ROUTES } from './completions/routes.ts';
import { expired, type Guard, type SignIn } from './guard.ts';
import { InputReport } from './input-report.ts';
import { MCP_ROUTES } from './mcp/routes.ts';
import { openApiDocument } from './openapi.ts';
import { applyCors, originOf } from './origins.ts';
import { readQuery } from './query.ts';
import { sendError, sendEvents, sendJson, sendLongJson, sendText } from './respond.ts';
import type { Route, RouteDescription } from './route.ts';
import { pathSchemaOf } from './route.ts';
import { ROUTES } from './routes.ts';
import { UI_ROUTES } from './ui/routes.ts';

export interface Gateway {
  guard: Guard;
  /** Rejects while there is no runtime. */
  operations(): Promise<Operations>;
  /** Called with each unexpected error, which the caller sees only as a 500. */
  onBug(error: unknown): void;
  /** Told once of each kind of input that had no effect. Default: a warning of the process. */
  onWarning?: Warn;
  /** The paths at which an unknown route is a 404 from here. Others are left to the application. */
  owns: '/' | '/v1';
  /** Serves only /healthz and /metrics. */
  isWorker?: boolean;
}

export const ONLY_A_WORKER = new EvercrewError('NOT_FOUND', 'This process is a worker (--role worker). Ask a gateway.');
/** Calls the public routes. No user has this id, so it owns nothing. */
const NOBODY: Caller = { user: '\n', agents: [] };

const PROBES = ['/healthz', '/metrics'];
const METRICS: RouteDescription = {
  method: 'get',
  path: '/metrics',
  name: 'getMetrics',
  summary: "Get this process's metrics, in Prometheus's text format",
  access: 'operator',
  replies: { 200: 'text' },
};

interface Input extends SignIn {
  query: Record<string, string>;
  report: InputReport;
}
type Answer = (request: Request, response: Response, input: Input) => void | Promise<void>;
type Handled = Pick<Route, 'path' | 'access' | 'errors' | 'query' | 'body' | 'takesBytes'>;

export function createRouter(gateway: Gateway): Router {
  const { guard } = gateway;
  const router = express.Router();
  if (gateway.isWorker)
    router.use(({ path }, _response, next) => next(PROBES.includes(path) ? undefined : ONLY_A_WORKER));
  const metrics = Metrics.start();
  const warn = onceEach(gateway.onWarning);
  const handler = (route: Handled, answer: Answer) => (request: Request, response: Response) =>
    observeRequest(metrics.counts, route.path, request, response, async () => {
      try {
        if (applyCors(request, response, guard.corsOrigins)) return;
        const signIn = await admit(guard, route, request);
        await answer(request, response, { ...signIn, ...readInput(route, request, response, warn) });
      } catch (error) {
        if (!response.destroyed) (route.errors?.send ?? sendError)(response, toApiError(gateway, error));
      }
    });

  const routes = [...ROUTES, ...COMPLETION_ROUTES, ...UI_ROUTES, ...MCP_ROUTES, ...A2A_ROUTES];
  for (const route of routes) {
    router[route.method](
      route.path,
      handler(route, (...call) => serve(gateway, route, ...call)),
    );
  }
  // Unlike the routes above, these two answer while there is no runtime.
  router.get(
    METRICS.path,
    handler(METRICS, async (_request, response) => {
      const text = await metrics.scrape(async () => (await gateway.operations()).unfinishedWork());
      sendText(response, 'text/plain; version=0.0.4; charset=utf-8', text);
    }),
  );
  router.get(
    '/openapi.json',
    handler({ path: '/openapi.json', access: 'user' }, (request, response) => {
      sendJson(response, 200, openApiDocument([...routes, METRICS], request.baseUrl, guard.needsCredentials));
    }),
  );
  // A preflight for any other path is answered where unknown routes are.
  router.options([...PROBES, '/openapi.json', '/mcp', '/a2a/*path'], (request, response, next) =>
    applyCors(request, response, guard.corsOrigins) ? undefined : next(),
  );
  router.use(
    gateway.owns,
    handler({ path: UNMATCHED, access: 'user' }, (request) => {
      const asked = `${request.method} ${cut(request.originalUrl.replace(/\?.*/, ''), 200)}`;
      throw new EvercrewError('NOT_FOUND', `There is no route ${asked}. GET /openapi.json lists them.`);
    }),
  );
  router.use((error: unknown, _request: Request, response: Response, _next: NextFunction) => {
    if (!response.destroyed) sendError(response, toApiError(gateway, error));
  });
  return router;
}

/** Anything that a route does not declare to be public or for users is the operator's. */
async function admit(guard: Guard, { access }: Handled, request: Request): Promise<SignIn> {
  if (access === 'public') {
    guard.checkPublic(request);
    return { caller: NOBODY };
  }
  const signIn = await guard.identify(request);
  if (access !== 'user') assertOperator(signIn.caller);
  return signIn;
}

function readInput(route: Handled, request: Request, response: Response, warn: Warn): Omit<Input, keyof SignIn> {
  // Whoever needs no token must not be able to use up the warnings.
  const report = new InputReport(
    `${request.method} ${route.path}`,
    response,
    route.access === 'public' ? undefined : warn,
  );
  if (route.path === UNMATCHED) return { query: {}, report };
  const { values, ignored } = readQuery(request.url, Object.keys(route.query?.shape ?? {}));
  for (const name of ignored) report.ignored(`query.${name}`);
  if (!route.body && !route.takesBytes && Number(request.headers['content-length']) > 0) report.ignored('body');
  return { query: values, report };
}

async function serve(
  gateway: Gateway,
  route: Route,
  request: Request,
  response: Response,
  input: Input,
): Promise<void> {
  const parameters = Object.entries(request.params).map(([name, value]) => [name, String(value)] as const);
  for (const [name, value] of parameters) {
    const problem = pathSchemaOf(name).safeParse(value, { error: explain }).error?.issues[0]?.message;
    if (problem) throw new EvercrewError('BAD_REQUEST', `The id in the path ${problem}.`);
  }
  const lastEvent = route.replies[200] === 'events' && request.headers['last-event-id'];
  const query =
    route.query && parse(route.query, { ...input.query, ...(lastEvent && { after: lastEvent }) }, 'The query');
  const disconnected = new AbortController();
  response.once('close', () => response.writableFinished || disconnected.abort());
  // The caller may have gone while it was being identified.
  if (response.destroyed) return;

  const ops = (await gateway.operations()).as(input.caller);
  const given = route.body && (await readJson(request, response, ops.limits.maxBodyBytes, input.report));
  if (!route.hasForeignBody) assertClaimsNoIdentity(input.caller, given);
  const body = route.body && parse(route.body, given, 'The body');
  input.report.droppedFields(given, body);
  const isStream =
    route.replies[200] === 'events' || route.mayStream === 'any' || (route.mayStream && isRecord(body) && body.stream);
  if (isStream && input.expiresAt !== undefined && !response.destroyed) {
    const cancel = after(input.expiresAt - Date.now(), () => disconnected.abort(expired()));
    response.once('close', cancel);
  }
  const reply = await route.handle({
    ops,
    id: parameters.at(-1)?.[1] ?? '',
    agent: String(request.params.agent ?? ''),
    baseUrl: originOf(request) + request.baseUrl,
    query,
    body,
    headers: request.headers,
    request,
    onBug: gateway.onBug,
    signal: disconnected.signal,
  });
  if ('status' in reply) await sendLongJson(response, reply.status, reply.body, ops.limits.stalledReaderMs);
  else if ('send' in reply) await reply.send(response);
  else if (request.method === 'HEAD') sendJson(response, 200, undefined);
  else await sendEvents(response, reply.events, ops.limits.stalledReaderMs, disconnected.signal);
}

function toApiError({ onBug }: Gateway, error: unknown): EvercrewError {
  if (error instanceof EvercrewError) return error;
  if (error instanceof URIError) return new EvercrewError('BAD_REQUEST', 'The path has a malformed % escape.');
  onBug(error);
  return new EvercrewError('INTERNAL', "Something went wrong in evercrew. The server's log has the details.");
}
