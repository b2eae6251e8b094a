import { z } from 'zod';
import { JsonRpc, jsonRpcErrors } from '../json-rpc.ts';
import { type Route, route } from '../route.ts';
import { A2A_VERSION, cardOf, sendCard } from './card.ts';

const CONTENT_TYPE_NOT_SUPPORTED = -32005;

export const A2A_ROUTES: Route[] = [
  route({
    method: 'get',
    path: '/a2a/:agent/.well-known/agent-card.json',
    name: 'getAgentCard',
    summary: "Get a hosted agent's A2A card",
    access: 'user',
    replies: { 200: z.looseObject({ name: z.string(), supportedInterfaces: z.array(z.unknown()) }) },
    async handle(call) {
      const card = cardOf(await call.ops.getAgent(call.agent), call);
      return { send: async (response) => sendCard(response, card) };
    },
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
    errors: jsonRpcErrors(CONTENT_TYPE_NOT_SUPPORTED),
    handle: async (call) => (await import('./http.ts')).serveA2a(call),
  }),
];
