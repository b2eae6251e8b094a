import { z } from 'zod';
import { JSON_RPC_ERRORS, JsonRpc } from '../json-rpc.ts';
import { ok, type Route, route } from '../route.ts';
import { A2A_VERSION, cardOf } from './card.ts';

export const A2A_ROUTES: Route[] = [
  route({
    method: 'get',
    path: '/a2a/:agent/.well-known/agent-card.json',
    name: 'getAgentCard',
    summary: "Get a hosted agent's A2A card",
    access: 'user',
    replies: { 200: z.looseObject({ name: z.string(), supportedInterfaces: z.array(z.unknown()) }) },
    handle: async (call) => ok(cardOf(await call.ops.getAgent(call.agent), call)),
  }),
  route({
    method: 'post',
    path: '/a2a/:agent',
    name: 'a2a',
    summary: 'Give a hosted agent tasks, and follow them, over A2A 1.0',
    access: 'user',
    headers: { 'A2A-Version': `It must be ${A2A_VERSION}, if it is sent.` },
    body: JsonRpc,
    hasForeignBody: true,
    replies: { 200: JsonRpc },
    mayStream: 'any',
    errors: JSON_RPC_ERRORS,
    handle: async (call) => (await import('./http.ts')).serveA2a(call),
  }),
];
