/** What MCP and A2A share: a refusal is a JSON-RPC error, under the HTTP status that it has elsewhere. */
import type { ServerResponse } from 'node:http';
import { z } from 'zod';
import { type EvercrewError, UserLimitError } from '../../protocol/errors.ts';
import { STATUS, sendRefusal } from './respond.ts';

export const JsonRpc = z.unknown().describe('A JSON-RPC 2.0 message.');

const PARSE_ERROR = -32700;
export const INVALID_REQUEST = -32600;
const INTERNAL_ERROR = -32603;

export const JSON_RPC_ERRORS = {
  schema: z.object({
    jsonrpc: z.literal('2.0'),
    id: z.null(),
    error: z.object({ code: z.int(), message: z.string() }),
  }),
  send(response: ServerResponse, error: EvercrewError): void {
    if (response.headersSent) return void response.destroy();
    const { message } = error;
    const status = STATUS[error.code];
    const code =
      status >= 500 ? INTERNAL_ERROR : message.startsWith('The body is not valid JSON') ? PARSE_ERROR : INVALID_REQUEST;
    const retryAfterMs = error instanceof UserLimitError ? error.retryAfterMs : undefined;
    sendRefusal(response, status, { jsonrpc: '2.0', id: null, error: { code, message } }, retryAfterMs);
  },
};
