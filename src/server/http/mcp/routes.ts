import { JsonRpc, jsonRpcErrors } from '../json-rpc.ts';
import { sendRefusal } from '../respond.ts';
import { type Route, route } from '../route.ts';

export const MCP_ROUTES: Route[] = [
  route({
    method: 'post',
    path: '/mcp',
    name: 'mcp',
    summary: 'Use the agents and pipelines as MCP tools, over Streamable HTTP',
    access: 'user',
    body: JsonRpc,
    hasForeignBody: true,
    replies: { 200: JsonRpc, 202: null },
    mayStream: 'any',
    errors: jsonRpcErrors(),
    handle: async (call) => (await import('./http.ts')).serveMcp(call),
  }),
  ...(['get', 'delete'] as const).map((method) =>
    route({
      method,
      path: '/mcp',
      name: `${method}McpSession`,
      summary: 'Say that the MCP server keeps no sessions',
      access: 'user',
      replies: { 405: JsonRpc },
      errors: jsonRpcErrors(),
      handle: async () => ({
        async send(response) {
          const error = { code: -32000, message: 'This MCP server keeps no sessions, and takes only POST.' };
          sendRefusal(response.setHeader('allow', 'POST'), 405, { jsonrpc: '2.0', id: null, error });
        },
      }),
    }),
  ),
];
