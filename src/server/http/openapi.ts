import { z } from 'zod';
import { VERSION } from '../../common/version.ts';
import { FILTER_ALIASES } from '../../protocol/schemas/aliases.ts';
import { Agent, Chat, End, Failure, Job, Message, Pipeline, Run, Task } from '../../protocol/schemas/resources.ts';
import { IGNORED, ROUNDED } from './input-report.ts';
import type { RouteDescription } from './route.ts';
import { pathSchemaOf } from './route.ts';

const NAMED = new Map<z.ZodType, string>(
  Object.entries({ Agent, Chat, End, Failure, Job, Message, Pipeline, Run, Task }).map(([name, schema]) => [
    schema,
    name,
  ]),
);
const STATUS_TEXT: Record<string, string> = {
  200: 'OK',
  201: 'Created',
  202: 'Accepted and kept',
  204: 'Done',
  405: 'Not offered',
  503: 'Not ready',
};

const EVENT = {
  type: 'object',
  description: 'Each server-sent event.',
  properties: {
    id: { type: 'string', pattern: '^\\d+$' },
    event: { type: 'string' },
    data: { type: 'string', description: 'JSON, or the [DONE] that ends a chat completion.' },
  },
  required: ['data'],
};
const EVENTS = { 'text/event-stream': { schema: EVENT } };
const TEXT = { 'text/plain': { schema: { type: 'string' } } };

const BINARY = { type: 'string', format: 'binary' };
const BYTES = { '*/*': { schema: BINARY } };
const FORM = {
  'multipart/form-data': { schema: { type: 'object', properties: { file: BINARY }, required: ['file'] } },
};

const HEADERS = {
  [IGNORED]: {
    description: 'The parts of the request that had no effect, such as "query.colour, body.temperature".',
    schema: { type: 'string' },
  },
  [ROUNDED]: {
    description: "The numbers in the body that the application's own parser may have rounded.",
    schema: { type: 'string' },
  },
};

export function openApiDocument(routes: RouteDescription[], base: string, needsToken: boolean): object {
  const paths: Record<string, Record<string, object>> = {};
  for (const route of routes) {
    const path = route.path.replace(/:(\w+)/g, '{$1}');
    paths[path] = { ...paths[path], [route.method]: operation(route) };
  }
  return {
    openapi: '3.1.0',
    info: {
      title: 'evercrew',
      version: VERSION,
      description: 'Durable agents: chats, background jobs and their events.',
    },
    servers: [{ url: base || '/' }],
    security: needsToken ? [{ token: [] }] : [],
    paths,
    components: {
      headers: HEADERS,
      securitySchemes: {
        token: { type: 'http', scheme: 'bearer', description: "EVERCREW_TOKEN, or a user's own token" },
      },
      schemas: Object.fromEntries([...NAMED].map(([schema, name]) => [name, jsonSchema(schema)])),
    },
  };
}

function operation({ name, summary, path, access, query, replies, ...route }: RouteDescription): object {
  const body = route.documentedBody ?? route.body;
  const inPath = [...path.matchAll(/:(\w+)/g)].map(([, name]) => ({
    name,
    in: 'path',
    required: true,
    schema: jsonSchema(pathSchemaOf(name)),
  }));
  const { properties = {}, required } = query ? jsonSchema(query) : {};
  const inQuery = Object.entries(properties).map(([name, schema]) => ({
    name,
    in: 'query',
    required: required?.includes(name) || undefined,
    schema,
  }));
  const aliases = [...FILTER_ALIASES]
    .filter(([, meant]) => meant in properties)
    .map(([name, meant]) => ({ name, in: 'query', description: `The same as "${meant}".`, schema: properties[meant] }));
  const headers = Object.fromEntries(
    (body ? [IGNORED, ROUNDED] : [IGNORED]).map((name) => [name, { $ref: `#/components/headers/${name}` }]),
  );
  const inHeaders = Object.entries(route.headers ?? {}).map(([name, description]) => ({
    name,
    in: 'header',
    description,
    schema: { type: 'string' },
  }));
  const responses = Object.entries(replies).map(([status, reply]) => {
    const content =
      typeof reply === 'string'
        ? { events: EVENTS, text: TEXT, bytes: BYTES }[reply]
        : reply && { ...json(reply), ...(route.mayStream && EVENTS) };
    return [status, { description: STATUS_TEXT[status], headers, content: content ?? undefined }];
  });
  return {
    operationId: name,
    summary,
    security: access === 'public' ? [] : undefined,
    'x-access': access,
    parameters: [...inPath, ...inQuery, ...aliases, ...inHeaders],
    requestBody: route.takesBytes
      ? { content: { 'application/octet-stream': { schema: BINARY }, ...FORM } }
      : body && { required: !body.safeParse({}).success, content: json(body) },
    responses: {
      ...Object.fromEntries(responses),
      default: { description: 'A refusal, with its cause', headers, content: json(route.errors?.schema ?? Failure) },
    },
  };
}

function json(schema: z.ZodType): object {
  return { 'application/json': { schema: reference(schema) ?? jsonSchema(schema) } };
}

function reference(schema: unknown): { $ref: string } | undefined {
  const name = NAMED.get(schema as z.ZodType);
  return name ? { $ref: `#/components/schemas/${name}` } : undefined;
}

/** As input, so that a reply's schema allows the fields that later versions add. */
function jsonSchema(schema: z.ZodType) {
  const { $schema: _, ...described } = z.toJSONSchema(schema, {
    io: 'input',
    override({ zodSchema, jsonSchema }) {
      if (zodSchema instanceof z.ZodArray) jsonSchema.items = reference(zodSchema.element) ?? jsonSchema.items;
    },
  });
  return described;
}
