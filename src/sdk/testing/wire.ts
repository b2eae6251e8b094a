/** The server's side of streamed Chat Completions. */
import { randomBytes } from 'node:crypto';
import type { ServerResponse } from 'node:http';
import type { ScriptedReply } from './replies.ts';

const MAX_PIECES = 50;

export async function sendReply(
  response: ServerResponse,
  reply: ScriptedReply,
  request: { model: string; chars: number },
) {
  const { text = '', thinking, calls = [], ending, failure } = reply;
  if (failure) {
    const { status, message, code = null, retryAfterSeconds } = failure;
    if (retryAfterSeconds !== undefined) response.setHeader('retry-after', retryAfterSeconds);
    response
      .writeHead(status, { 'content-type': 'application/json' })
      .end(JSON.stringify({ error: { message, code } }));
    return;
  }

  const id = randomBytes(8).toString('hex');
  const head = {
    id: `chatcmpl-${id}`,
    object: 'chat.completion.chunk',
    created: Math.floor(Date.now() / 1000),
    model: request.model,
  };
  const frame = (fields: object) => `data: ${JSON.stringify({ ...head, ...fields })}\n\n`;
  const send = (delta: object, finish_reason: string | null = null) =>
    response.write(frame({ choices: [{ index: 0, delta, finish_reason }] }));
  let written = 0;

  response.writeHead(200, { 'content-type': 'text/event-stream' });
  send({ role: 'assistant', content: '' });
  if (thinking) send({ reasoning_content: thinking });
  for await (const content of typeof text === 'string' ? piecesOf(text) : text) {
    if (response.destroyed) return;
    written += content.length;
    send({ content });
  }
  for (const [index, call] of calls.entries()) {
    const args = typeof call.arguments === 'string' ? call.arguments : JSON.stringify(call.arguments ?? {});
    written += args.length;
    send({
      tool_calls: [
        { index, id: call.id ?? `call_${id}_${index}`, type: 'function', function: { name: call.name, arguments: '' } },
      ],
    });
    for (const piece of piecesOf(args)) send({ tool_calls: [{ index, function: { arguments: piece } }] });
  }
  if (ending === 'stall') return;
  if (ending === 'break') return void response.write(':\n\n', () => response.socket?.end());

  send({}, ending ?? (calls.length > 0 ? 'tool_calls' : 'stop'));
  const { inputTokens = Math.ceil(request.chars / 4), outputTokens = Math.ceil(written / 4) } = reply.usage ?? {};
  const usage = {
    prompt_tokens: inputTokens,
    completion_tokens: outputTokens,
    total_tokens: inputTokens + outputTokens,
    prompt_tokens_details: { cached_tokens: reply.usage?.cachedInputTokens ?? 0 },
    completion_tokens_details: { reasoning_tokens: reply.usage?.reasoningTokens ?? 0 },
  };
  response.end(`${frame({ choices: [], usage })}data: [DONE]\n\n`);
}

function* piecesOf(text: string): Generator<string> {
  const words = text.split(/(?= )/).filter(Boolean);
  const size = Math.ceil(words.length / MAX_PIECES);
  for (let start = 0; start < words.length; start += size) yield words.slice(start, start + size).join('');
}
