/** What MCP and A2A share: a refusal is a JSON-RPC error, under the HTTP status that it has elsewhere. */
import type { ServerResponse } from 'node:http';
import { z } from 'zod';
import { type EvercrewError, UserLimitError } from '../../protocol/errors.ts';
import { STATUS, sendRefusal } from './respond.ts';

export const JsonRpc = z.unknown().describe('A JSON-RPC 2.0 message.');

const PARSE_ERROR = -32700;
export const INVALID_REQUEST = -32600;
const INTERNAL_ERROR = -32603;

const Failure = z.object({
  jsonrpc: z.literal('2.0'),
  id: z.null(),
  error: z.object({ code: z.int(), message: z.string() }),
});

/** `otherType` is the code for a body that is not JSON, and does not claim to be. */
export function jsonRpcErrors(otherType = PARSE_ERROR) {
  function send(response: ServerResponse, error: EvercrewError): void {
    if (response.headersSent) return void response.destroy();
    const { message } = error;
    const status = STATUS[error.code];
    const unreadable = response.req.headers['content-type']?.includes('json') ? PARSE_ERROR : otherType;
    const refused = message.startsWith('The body is not valid JSON') ? unreadable : INVALID_REQUEST;
    const body = { jsonrpc: '2.0', id: null, error: { code: status >= 500 ? INTERNAL_ERROR : refused, message } };
    sendRefusal(response, status, body, error instanceof UserLimitError ? error.retryAfterMs : undefined);
  }
  return { schema: Failure, send };
}
