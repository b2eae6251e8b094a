import express, { type Request, type Response } from 'express';
import { EvercrewError, messageOf } from '../../protocol/errors.ts';
import { parseExactJson } from '../../protocol/exact-json.ts';
import { nestsTooDeep } from '../../protocol/json.ts';
import { MAX_NESTING, settingFor } from '../../protocol/limits.ts';
import type { InputReport } from './input-report.ts';

/**
 * Reads a request's JSON, whatever its Content-Type: curl sends another unless told. No body is an empty object, and a
 * number that JavaScript cannot hold becomes a text.
 */
export async function readJson(
  request: Request,
  response: Response,
  maxBytes: number,
  report: InputReport,
): Promise<unknown> {
  const failure = await new Promise((resolve) =>
    express.raw({ type: () => true, limit: maxBytes })(request, response, resolve),
  );
  if (failure instanceof Error && 'status' in failure && failure.status === 413) {
    throw new EvercrewError(
      'TOO_LARGE',
      `The body is over the limit of ${maxBytes} bytes (${settingFor('maxBodyBytes')}).`,
    );
  }
  if (failure) throw new EvercrewError('BAD_REQUEST', `The body could not be read: ${messageOf(failure)}.`);

  const text = textOf(request.body);
  if (nestsTooDeep(text))
    throw new EvercrewError('BAD_REQUEST', `The body has nesting deeper than ${MAX_NESTING} levels.`);
  if (!text.trim()) return {};
  try {
    if (Buffer.isBuffer(request.body) || typeof request.body === 'string') return parseExactJson(text);
    // Its numbers have been rounded already, and as texts they would pass for exact.
    const body: unknown = JSON.parse(text);
    report.roundedNumbers(body);
    return body;
  } catch (error) {
    throw new EvercrewError('BAD_REQUEST', `The body is not valid JSON: ${messageOf(error)}.`);
  }
}

/** In an application of the user's, a parser of theirs may have read the body already. */
function textOf(body: unknown): string {
  if (!Buffer.isBuffer(body)) return typeof body === 'string' ? body : (JSON.stringify(body) ?? '');
  try {
    return new TextDecoder('utf-8', { fatal: true }).decode(body);
  } catch {
    throw new EvercrewError('BAD_REQUEST', 'The body is not UTF-8, as JSON must be.');
  }
}
