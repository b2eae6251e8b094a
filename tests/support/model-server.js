import { once } from 'node:events';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { Model } from 'evercrew';
import { onTestFinished } from 'vitest';
import { endpointOf } from '../../dist/src/agent/models/endpoint.js';
import { streamReply } from '../../dist/src/agent/models/provider.js';

export const frames = (...chunks) => chunks.map((chunk) => `data: ${JSON.stringify(chunk)}\n\n`).join('');
export const delta = (delta, finish_reason = null) => ({ choices: [{ delta, finish_reason }] });
export const STOP = delta({}, 'stop');
export const sending = (text) => (response) => response.end(text);
export const streaming = (...chunks) => sending(frames(...chunks));
export const refusing = (status, body) => (response) =>
  response.writeHead(status).end(JSON.stringify(typeof body === 'string' ? { error: { message: body } } : body));

let servers = 0;

/** A model server on loopback that answers with `respond(response, body)`, byte for byte as the test wants. */
export async function modelServer(respond, query = '') {
  const seen = [];
  const server = createServer(async (request, response) => {
    const body = await json(request);
    seen.push({ url: request.url, headers: request.headers, body });
    respond(response, body);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  const baseURL = `http://127.0.0.1:${server.address().port}/v1${query}`;
  // The adapter remembers a model on a server, and ports are used again.
  const ownModel = `model-${++servers}`;

  /** One attempt, with the requests that it took. */
  async function ask({ model = ownModel, options, ...request } = {}) {
    const before = seen.length;
    const asked = await askModel(Model.OpenAI(model, { baseURL, ...options }), request);
    return { ...asked, seen: seen.at(-1), bodies: seen.slice(before).map(({ body }) => body) };
  }
  return { ask };
}

/** One attempt. Gives the reply or the error as `outcome`, and what was streamed. */
export async function askModel(model, request = {}) {
  const streamed = { text: '', thinking: '' };
  const outcome = await streamReply(endpointOf(model), {
    system: '',
    transcript: [{ role: 'user', text: 'Hi' }],
    tools: [],
    signal: new AbortController().signal,
    onText: (piece) => (streamed.text += piece),
    onThinking: (piece) => (streamed.thinking += piece),
    onReset: () => (streamed.text = ''),
    ...request,
  }).catch((error) => error);
  return { outcome, streamed };
}

export async function attempt(respond, options = {}, query = '') {
  return (await modelServer(respond, query)).ask({ options });
}

/** A reply as it comes back from the store, after its calls have run. */
export function transcriptAfter({ text, calls, extra, parts }) {
  const finished = calls.map((call) => ({ ...call, arguments: JSON.parse(call.arguments || '{}'), result: 'Done.' }));
  return JSON.parse(
    JSON.stringify([
      { role: 'user', text: 'Hi' },
      { role: 'assistant', text, calls: finished, extra, parts },
    ]),
  );
}
