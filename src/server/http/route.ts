import type { IncomingHttpHeaders, IncomingMessage, ServerResponse } from 'node:http';
import { z } from 'zod';
import type { EvercrewError } from '../../protocol/errors.ts';
import type { Page } from '../../protocol/resources.ts';
import { Id, UserId } from '../../protocol/schemas/input.ts';
import type { Operations } from '../../runtime/operations/operations.ts';
import type { SentEvent } from './respond.ts';

export interface Call<Query, Body> {
  /** They act as the caller. */
  ops: Operations;
  /** The path's last parameter. */
  id: string;
  /** The path's `:agent`, if it has one. */
  agent: string;
  /** Where the caller has reached the API, with no slash at the end. */
  baseUrl: string;
  query: Query;
  body: Body;
  headers: IncomingHttpHeaders;
  /** If the route `takesBytes`, its body has not been read. */
  request: IncomingMessage;
  /** For an unexpected error that the route's own protocol has to report. */
  onBug(error: unknown): void;
  /** Aborts when the caller has gone. */
  signal: AbortSignal;
}

export type Reply =
  | { status: number; body?: unknown }
  | { events: AsyncIterable<SentEvent> }
  | { send(response: ServerResponse): Promise<void> };

/** One route: what checks its input, what describes it in the OpenAPI document, and what it does. */
export interface Route<Query = unknown, Body = unknown> {
  method: 'get' | 'post' | 'put' | 'delete';
  path: string;
  name: string;
  summary: string;
  /** Who may call it. With `user`, the operation shows each user only their own. */
  access: 'public' | 'user' | 'operator';
  /** Its body is another API's, in which `user` and `context` claim nothing. */
  hasForeignBody?: true;
  /** An object's schema, since its keys tell which parameters to report as ignored. */
  query?: z.ZodType<Query> & Pick<z.ZodObject, 'shape'>;
  /** The headers that it reads, each with its meaning. */
  headers?: Record<string, string>;
  body?: z.ZodType<Body>;
  /** Its body is a file, which it reads itself. */
  takesBytes?: true;
  /** For a body that the operation checks itself: what to say of it in the document. */
  documentedBody?: z.ZodType;
  /** By status: the body's schema, `events` for a stream, `text` for plain text, `bytes` for a file, or null for no body. */
  replies: Record<number, z.ZodType | 'events' | 'text' | 'bytes' | null>;
  /** Its 200 is a stream of events if the body has `stream`, or with `any` whenever its protocol says so. */
  mayStream?: true | 'any';
  /** For a route whose errors have another API's shape. */
  errors?: { schema: z.ZodType; send(response: ServerResponse, error: EvercrewError): void };
  handle(call: Call<Query, Body>): Promise<Reply>;
}

/** All that the OpenAPI document needs of a route. */
export type RouteDescription = Omit<Route, 'handle'>;

export function route<Query, Body>(definition: Route<Query, Body>): Route {
  return definition as Route;
}

/** What a path's parameter must be. A remote agent's name can be any text. */
export function pathSchemaOf(parameter: string | undefined): z.ZodType<string> {
  return parameter === 'agent' ? z.string() : parameter === 'user' ? UserId : Id;
}

export function waitQuery(description: string) {
  return z.object({ wait: z.stringbool({ error: 'must be true or false' }).optional().describe(description) });
}

export function ok(body: unknown): Reply {
  return { status: 200, body };
}

export function page<T>(name: string, { items, ...rest }: Page<T>): Reply {
  return ok({ [name]: items, ...rest });
}
