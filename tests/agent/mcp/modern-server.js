// A server on the official SDK's second version. Run with `serve` or `reject`, which is what it does with older clients.
import { once } from 'node:events';
import { fromJsonSchema, inputRequired, McpServer } from '@modelcontextprotocol/server';
import { serveStdio } from '@modelcontextprotocol/server/stdio';

export const says = (text) => ({ content: [{ type: 'text', text }] });

export function modernServer({ era }, options = {}) {
  const server = new McpServer({ name: 'modern', version: '1' }, options);
  const counts = { cancelled: 0 };
  server.registerTool('era', {}, () => says(era));
  server.registerTool('pid', {}, () => says(String(process.pid)));
  server.registerTool('cancelled', {}, () => says(String(counts.cancelled)));
  server.registerTool('hang', {}, async ({ mcpReq }) => {
    await once(mcpReq.signal, 'abort');
    return says(String(++counts.cancelled));
  });
  server.registerTool('freeze', {}, () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 60_000));
  server.registerTool('grow', {}, () => {
    server.registerTool('grown', {}, () => says('Here.'));
    return says('Grew.');
  });
  server.registerTool('later', {}, ({ mcpReq }) =>
    mcpReq.requestState() ? says(`Back with ${mcpReq.requestState()}.`) : inputRequired({ requestState: 'a ticket' }),
  );
  server.registerTool('ask', {}, () => {
    const sure = inputRequired.elicit({ message: 'Sure?', requestedSchema: { type: 'object', properties: {} } });
    return inputRequired({ inputRequests: { sure } });
  });
  const place = { type: 'object', properties: { city: { type: 'string', 'x-mcp-header': 'City' } } };
  const inputSchema = fromJsonSchema({ type: 'object', properties: { place } });
  server.registerTool('route', { inputSchema }, ({ place }) => says(`To ${place?.city}.`));
  return server;
}

export const KEPT_FOR_AN_HOUR = { cacheHints: { 'tools/list': { ttlMs: 3_600_000 } } };

if (process.argv[1] === import.meta.filename) {
  serveStdio((context) => modernServer(context, KEPT_FOR_AN_HOUR), { legacy: process.argv[2] });
}
