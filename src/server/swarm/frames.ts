/** Parses and validates incoming frames, and builds the error frame for one that is refused. */

import { z } from 'zod';
import { Name } from '../../common/swarm/manifest.ts';
import { EvercrewError, messageOf } from '../../protocol/errors.ts';
import { parseRelayedJson } from '../../protocol/exact-json.ts';
import { isRecord, nestsTooDeep } from '../../protocol/json.ts';
import { MAX_NESTING } from '../../protocol/limits.ts';
import { Timeout } from '../../protocol/schemas/input.ts';
import { parse } from '../../protocol/schemas/parse.ts';
import { type Frame, isReservedType, MAX_RETRIES, MAX_TIMEOUT_MS, STRATEGIES } from '../../protocol/swarm.ts';

/** Other languages write an absent field as null. */
const optional = <T extends z.ZodType>(schema: T) => schema.nullish().transform((value) => value ?? undefined);

const Control = z.object({
  key: Name.optional(),
  request: z
    .object({
      timeoutMs: Timeout,
      retries: z.int().min(0).max(MAX_RETRIES).optional(),
      retryDelayMs: z.number().min(0).max(MAX_TIMEOUT_MS).transform(Math.ceil).optional(),
    })
    .optional(),
  chain: z.array(Name).max(10_000).optional(),
  cause: z.int().optional(),
});

const Envelope = z.object({
  type: Name,
  id: optional(Name),
  requestId: optional(Name),
  recipient: optional(Name),
  metadata: optional(
    z.object({
      topic: optional(Name),
      routing: optional(z.object({ capability: optional(Name), strategy: optional(z.enum(STRATEGIES)) })),
    }),
  ),
  $swarm: optional(Control),
});

/** The fields of a frame that the server acts on, checked. */
export type Envelope = z.output<typeof Envelope>;

export function readObject(text: string): Record<string, unknown> {
  if (nestsTooDeep(text))
    throw new EvercrewError('BAD_REQUEST', `The frame has nesting deeper than ${MAX_NESTING} levels.`);
  let value: unknown;
  try {
    value = parseRelayedJson(text);
  } catch (error) {
    throw new EvercrewError('BAD_REQUEST', `The frame is not valid JSON: ${messageOf(error)}.`);
  }
  if (isRecord(value)) return value;
  throw new EvercrewError('BAD_REQUEST', 'A frame must be a JSON object.');
}

export function readEnvelope(frame: unknown): Envelope {
  return parse(Envelope, frame, 'The frame');
}

export function assertUnreserved({ type, requestId }: Envelope): void {
  if (isReservedType(type)) {
    throw new EvercrewError('FORBIDDEN', `Only the server sends frames of the type "${type}".`);
  }
  // Replies bypass the access file, so a task.execute posing as a reply could make any agent run a task.
  if (type === 'task.execute' && requestId !== undefined) {
    throw new EvercrewError('FORBIDDEN', 'A reply cannot be a task.execute. Use agent.request.');
  }
}

const WIRE_CODES: Record<string, string> = {
  BAD_REQUEST: 'VALIDATION_ERROR',
  TOO_MANY: 'RATE_LIMITED',
  SETUP: 'VALIDATION_ERROR',
};

/** An unexpected error goes to `onBug`, and the frame says only that something went wrong. */
export function errorFrame(error: unknown, onBug: (error: unknown) => void): Frame {
  if (error instanceof EvercrewError) {
    return { type: 'error', content: { error: error.message, code: WIRE_CODES[error.code] ?? error.code } };
  }
  onBug(error);
  return {
    type: 'error',
    content: { error: "Something went wrong in evercrew. The server's log has the details.", code: 'INTERNAL' },
  };
}
