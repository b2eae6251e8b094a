import type { z } from 'zod';
import type { Operations } from '../operations/operations.ts';
import type { StreamEvent } from '../protocol/events.ts';

export interface Call<Query, Body> {
  ops: Operations;
  /** The path's one parameter. */
  id: string;
  query: Query;
  body: Body;
  /** Aborts when the caller has gone. */
  signal: AbortSignal;
}

export type Reply = { status: number; body?: unknown } | { events: AsyncIterable<StreamEvent> };

/** One route: what checks its input, what describes it in the OpenAPI document, and what it does. */
export interface Route<Query = unknown, Body = unknown> {
  method: 'get' | 'post' | 'delete';
  path: string;
  name: string;
  summary: string;
  isPublic?: true;
  query?: z.ZodType<Query>;
  body?: z.ZodType<Body>;
  /** By status: the body's schema, `events` for a stream, or null for no body. */
  replies: Record<number, z.ZodType | 'events' | null>;
  handle(call: Call<Query, Body>): Promise<Reply>;
}

export function route<Query, Body>(definition: Route<Query, Body>): Route {
  return definition as Route;
}
