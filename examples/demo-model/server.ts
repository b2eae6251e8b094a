// A stand-in for a model server: a fixed script behind streamed Chat Completions, so that nothing needs a key.
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { text as readText } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { z } from 'zod';
import { chatReply } from './chat-script.ts';
import { ChatRequest, parseJson, type Reply, toExchanges } from './transcript.ts';
import { workerReply } from './worker-script.ts';

const MAX_PIECES = 60;

/** Listens on a free loopback port, without keeping the process alive. */
export async function startDemoModel({ pieceDelayMs = 20 } = {}): Promise<{ baseURL: string; close(): void }> {
  const server = createServer((request, response) => {
    respond(request, response, pieceDelayMs).catch(() => response.destroy());
  });
  server.on('connection', (socket) => socket.unref());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  server.unref();
  return {
    baseURL: `http://127.0.0.1:${(server.address() as AddressInfo).port}/v1`,
    close: () => server.close().closeAllConnections(),
  };
}

async function respond(request: IncomingMessage, response: ServerResponse, pieceDelayMs: number): Promise<void> {
  if (request.method !== 'POST' || request.url !== '/v1/chat/completions') {
    return refuse(response, 404, 'The scripted model serves only POST /v1/chat/completions.');
  }
  const body = await readText(request);
  const { data, error } = ChatRequest.safeParse(parseJson(body));
  if (!data) return refuse(response, 400, z.prettifyError(error));

  const reply = decide(data);
  const head = {
    id: `chatcmpl-${randomUUID()}`,
    object: 'chat.completion.chunk',
    created: Math.floor(Date.now() / 1000),
    model: data.model,
  };
  const send = (fields: object) => response.write(`data: ${JSON.stringify({ ...head, ...fields })}\n\n`);

  response.writeHead(200, { 'content-type': 'text/event-stream', 'cache-control': 'no-cache' });
  for (const delta of deltasOf(reply)) {
    send({ choices: [{ index: 0, delta, finish_reason: null }] });
    if (pieceDelayMs > 0) await sleep(pieceDelayMs);
    if (response.destroyed) return;
  }
  send({ choices: [{ index: 0, delta: {}, finish_reason: reply.calls ? 'tool_calls' : 'stop' }] });
  if (data.stream_options?.include_usage) send({ choices: [], usage: estimateUsage(body, reply) });
  response.end('data: [DONE]\n\n');
}

function decide({ messages, tools }: ChatRequest): Reply {
  if (tools.some((tool) => tool.function.name === '_sre_Worker_Dispatch')) return chatReply(toExchanges(messages));
  if (messages.some(({ role, content }) => role === 'system' && content.includes('<worker_result>'))) {
    return workerReply(toExchanges(messages));
  }
  return { text: 'I am a scripted demo model, not an AI, and my script covers only agents in worker mode.' };
}

function* deltasOf({ text = '', calls = [] }: Reply): Generator<object> {
  yield { role: 'assistant', content: '' };
  for (const content of piecesOf(text)) yield { content };
  for (const [index, { name, args }] of calls.entries()) {
    const id = `call_${randomUUID().slice(0, 13)}`;
    yield { tool_calls: [{ index, id, type: 'function', function: { name, arguments: '' } }] };
    for (const piece of piecesOf(JSON.stringify(args)))
      yield { tool_calls: [{ index, function: { arguments: piece } }] };
  }
}

/** Word by word, in bigger pieces for a long text so that no reply drags. */
function* piecesOf(text: string): Generator<string> {
  const words = text.split(/(?= )/).filter(Boolean);
  const size = Math.ceil(words.length / MAX_PIECES);
  for (let start = 0; start < words.length; start += size) yield words.slice(start, start + size).join('');
}

function estimateUsage(body: string, reply: Reply) {
  const [input, output] = [Math.ceil(body.length / 4), Math.ceil(JSON.stringify(reply).length / 4)];
  return { prompt_tokens: input, completion_tokens: output, total_tokens: input + output };
}

function refuse(response: ServerResponse, status: number, message: string): void {
  response.writeHead(status, { 'content-type': 'application/json' });
  response.end(JSON.stringify({ error: { message, type: 'invalid_request_error' } }));
}
