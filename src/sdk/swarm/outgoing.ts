import { z } from 'zod';
import { Name } from '../../common/swarm/manifest.ts';
import { isRecord } from '../../protocol/json.ts';
import { parse } from '../../protocol/schemas/parse.ts';
import { type Frame, MAX_RETRIES, MAX_TIMEOUT_MS, type RequestTerms } from '../../protocol/swarm.ts';
import { checked } from './errors.ts';
import { toPlain } from './plain.ts';

export const DEFAULT_TIMEOUT_MS = 30_000;
const LLM_TIMEOUT_MS = 10 * 60_000;

const Envelope = z.object({
  type: Name.refine((type) => !/^(swarm\.(ack|stored|cancel|signed)|agent\.register)$/.test(type), 'is reserved'),
  id: Name.optional(),
  recipient: Name.optional(),
  requestId: Name.optional(),
  metadata: z.record(z.string(), z.unknown()).optional(),
});

export const Timeout = z.number().min(1).max(MAX_TIMEOUT_MS);

const Options = z.strictObject({
  timeout: Timeout.default(DEFAULT_TIMEOUT_MS),
  retries: z.int().min(0).max(MAX_RETRIES).default(0),
  retryDelay: z.number().min(0).max(MAX_TIMEOUT_MS).default(0),
});

/** A checked copy of a user's message, without the fields that are not theirs to set. */
export function toFrame(message: unknown): Frame {
  const frame = toPlain(isRecord(message) ? { ...message, $swarm: undefined, sender: undefined } : message);
  checked('VALIDATION_ERROR', () => parse(Envelope, frame, 'The message'));
  return frame as Frame;
}

export function toTerms(given: unknown = {}): Required<RequestTerms> {
  const options = typeof given === 'number' ? { timeout: given } : given;
  const { timeout, retries, retryDelay } = checked('VALIDATION_ERROR', () => parse(Options, options, 'The request'));
  return { timeoutMs: Math.ceil(timeout), retries, retryDelayMs: Math.ceil(retryDelay) };
}

export function serviceTimeout(service: string, params: unknown): number {
  if (service === 'llm') return LLM_TIMEOUT_MS;
  const own = service === 'agent' && isRecord(params) ? params.timeout : undefined;
  return typeof own === 'number' ? own : DEFAULT_TIMEOUT_MS;
}
