import { ok, type Route, route } from '../route.ts';
import { sendOpenAiError } from './errors.ts';
import { readRequest } from './read-request.ts';
import { sendCompletion } from './reply.ts';
import { ChatCompletion, ModelEntry, ModelList, NewCompletion, OpenAiFailure } from './schemas.ts';

const errors = { schema: OpenAiFailure, send: sendOpenAiError };

/** The store does not record when an agent was first defined. */
const modelEntry = (id: string) => ({ id, object: 'model', created: 0, owned_by: 'evercrew' });

export const COMPLETION_ROUTES: Route[] = [
  route({
    method: 'post',
    path: '/v1/chat/completions',
    name: 'createChatCompletion',
    summary: "Ask an agent in OpenAI's format",
    access: 'user',
    headers: {
      'Evercrew-Chat': 'Continue this durable chat with the last user message. It is created if there is none.',
      'Idempotency-Key': 'Repeating a request with the same key adds no message and runs no skill again.',
    },
    body: NewCompletion,
    hasForeignBody: true,
    replies: { 200: ChatCompletion },
    mayStream: true,
    errors,
    async handle({ ops, body, headers, signal }) {
      const request = await readRequest(ops, body, headers);
      return {
        send: (response) =>
          sendCompletion(response, body, ops.limits.stalledReaderMs, (listener) =>
            ops.completions.complete(request, { ...listener, signal }),
          ),
      };
    },
  }),
  route({
    method: 'get',
    path: '/v1/models',
    name: 'listModels',
    summary: 'List the hosted agents that are online, as models',
    access: 'user',
    replies: { 200: ModelList },
    errors,
    handle: async ({ ops }) => ok({ object: 'list', data: (await ops.completions.agents()).map(modelEntry) }),
  }),
  route({
    method: 'get',
    path: '/v1/models/:agent',
    name: 'getModel',
    summary: 'Get a hosted agent, as a model',
    access: 'user',
    replies: { 200: ModelEntry },
    errors,
    handle: async ({ ops, id }) => ok(modelEntry(await ops.completions.agent(id))),
  }),
];
