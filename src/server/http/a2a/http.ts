/** A2A's JSON-RPC binding. The SDK reads the methods and writes the results. */
import {
  A2A_ERROR_CODE,
  A2AError,
  RequestMalformedError,
  TaskNotFoundError,
  toJsonRpcError,
  UnsupportedOperationError,
  VersionNotSupportedError,
} from '@a2a-js/sdk/errors';
import { JsonRpcTransportHandler, ServerCallContext } from '@a2a-js/sdk/server';
import { z } from 'zod';
import { EvercrewError } from '../../../protocol/errors.ts';
import { INVALID_REQUEST } from '../json-rpc.ts';
import { type Call, ok, type Reply } from '../route.ts';
import { StreamWriter } from '../stream-writer.ts';
import { A2A_VERSION } from './card.ts';
import { TaskHandler } from './handler.ts';

const Request = z.looseObject({
  jsonrpc: z.literal('2.0'),
  id: z.union([z.string(), z.int()]).nullish(),
  method: z.string().min(1),
});

export async function serveA2a({
  ops,
  agent: name,
  body,
  headers,
  baseUrl,
  signal,
}: Call<unknown, unknown>): Promise<Reply> {
  const { id: agent } = await ops.getAgent(name);
  const request = Request.safeParse(body).data;
  const failure = (error: object) => ({ jsonrpc: '2.0', id: request?.id ?? null, error });
  if (!request) return ok(failure({ code: INVALID_REQUEST, message: 'The body is not a JSON-RPC 2.0 request.' }));
  const version = String(headers['a2a-version'] || A2A_VERSION);
  if (version !== A2A_VERSION && !version.startsWith(`${A2A_VERSION}.`))
    return ok(failure(toJsonRpcError(new VersionNotSupportedError(`This agent speaks only A2A ${A2A_VERSION}.`))));

  // The SDK would turn a limit or a bug into a reply of its own, so the handler keeps what it has thrown.
  const handler = new TaskHandler(ops, agent, baseUrl, signal);
  const reply = await new JsonRpcTransportHandler(handler).handle({ params: {}, ...request }, new ServerCallContext());
  try {
    if (handler.failure) throw handler.failure;
    if (!(Symbol.asyncIterator in reply)) {
      // What is left of such errors comes from the SDK's reading of the parameters.
      if (Object(reply.error).code === A2A_ERROR_CODE.INTERNAL_ERROR)
        throw new RequestMalformedError('The parameters are not valid.');
      return ok(reply);
    }
    const first = await reply.next();
    return {
      async send(response) {
        const writer = new StreamWriter(response, ops.limits.stalledReaderMs);
        writer.openEvents('');
        await writer.writeData(first.value);
        for await (const event of reply) await writer.writeData(event);
        writer.end();
      },
    };
  } catch (error) {
    return ok(failure(toJsonRpcError(asA2aError(error))));
  }
}

/** It throws an error that A2A has no code for, which then gets its HTTP status. */
function asA2aError(error: unknown): A2AError {
  if (error instanceof A2AError) return error;
  const { code, message = '' } = error instanceof EvercrewError ? error : {};
  if (code === 'BAD_REQUEST') return new RequestMalformedError(message);
  if (code === 'NOT_FOUND') return new TaskNotFoundError(message);
  if (code === 'CONFLICT') return new UnsupportedOperationError(message);
  throw error;
}
