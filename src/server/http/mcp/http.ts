/** Streamable HTTP. Every request gets a server of its own, so any replica can answer it. */
import { randomUUID } from 'node:crypto';
import { createMcpHandler, isInitializeRequest, isJSONRPCResponse } from '@modelcontextprotocol/server';
import type { Call, Reply } from '../route.ts';
import { StreamWriter } from '../stream-writer.ts';
import { applyResponse, hasForms } from './elicitation.ts';
import { createMcpServer } from './server.ts';

/** Before 2026-07-28 a client says only at its start that it has elicitation. Its session id then says so in each request. */
const ELICITS = 'elicits-';

export async function serveMcp({ ops, body, headers, baseUrl, signal, onBug }: Call<unknown, unknown>): Promise<Reply> {
  if (isJSONRPCResponse(body)) {
    await applyResponse(ops, String(body.id), 'result' in body ? body.result : undefined);
    return { status: 202 };
  }
  const elicitsInStream = String(headers['mcp-session-id']).startsWith(ELICITS);
  const handler = createMcpHandler(({ era }) =>
    createMcpServer({
      operations: async () => ops,
      baseUrl,
      onBug,
      elicitsInStream: era === 'legacy' && elicitsInStream,
    }),
  );
  const fields = Object.entries(headers).map(([name, value]): [string, string] => [name, String(value)]);
  const request = new Request('http://localhost/mcp', { method: 'POST', headers: fields, signal });
  const reply = await handler.fetch(request, { parsedBody: body });
  return {
    async send(response) {
      const writer = new StreamWriter(response, ops.limits.stalledReaderMs);
      if (isInitializeRequest(body) && hasForms(body.params.capabilities))
        response.setHeader('mcp-session-id', ELICITS + randomUUID());
      for (const [name, value] of reply.headers) response.setHeader(name, value);
      response.writeHead(reply.status).flushHeaders();
      const sink = new WritableStream<Uint8Array>({ write: (bytes) => writer.writeBytes(bytes) });
      await reply.body?.pipeTo(sink, { signal }).finally(() => handler.close());
      writer.end();
    },
  };
}
