import { randomBytes } from 'node:crypto';
import type { ServerResponse } from 'node:http';
import type { Completion } from '../../../core/chats/follow-completion.ts';
import { CUT_NOTE } from '../../../protocol/prompts.ts';
import type { Caller } from '../../../runtime/operations/completions.ts';
import { openStream, sendJson, writeFrame } from '../respond.ts';
import { sendFailure } from './errors.ts';
import type { NewCompletion } from './schemas.ts';

/** Writes one completion in OpenAI's format, whole or as a stream. */
export async function sendCompletion(
  response: ServerResponse,
  { model, stream, stream_options }: NewCompletion,
  signal: AbortSignal,
  complete: (caller: Caller) => Promise<Completion>,
): Promise<void> {
  const head = { id: `chatcmpl-${randomBytes(12).toString('hex')}`, created: Math.floor(Date.now() / 1000), model };
  const withUsage = stream_options?.include_usage;
  const frame = (fields: object) =>
    `data: ${JSON.stringify({ ...head, object: 'chat.completion.chunk', ...fields })}\n\n`;
  const delta = (delta: object, finish_reason: string | null = null) =>
    frame({ choices: [{ index: 0, delta, logprobs: null, finish_reason }], usage: withUsage ? null : undefined });

  const completion = await complete({
    signal,
    onAdmit(chat) {
      response.setHeader('evercrew-chat', chat);
      if (stream) openStream(response, delta({ role: 'assistant', content: '' }));
    },
    onText: stream ? (content) => writeFrame(response, delta({ content }), signal) : undefined,
  });
  if (completion.status !== 'completed') {
    if (completion.status === 'failed') return sendFailure(response, 502, 'turn_failed', completion.error);
    const message = `The reply broke off, and this format cannot take text back. ${completion.error}`;
    return sendFailure(response, 502, 'stream_broken', message);
  }

  const { inputTokens, outputTokens, cachedInputTokens, reasoningTokens } = completion.usage;
  const usage = {
    prompt_tokens: inputTokens,
    completion_tokens: outputTokens,
    total_tokens: inputTokens + outputTokens,
    ...(cachedInputTokens && { prompt_tokens_details: { cached_tokens: cachedInputTokens } }),
    ...(reasoningTokens && { completion_tokens_details: { reasoning_tokens: reasoningTokens } }),
  };
  const finish_reason = completion.text.endsWith(CUT_NOTE) ? 'length' : 'stop';
  if (stream) {
    response.end(`${delta({}, finish_reason)}${withUsage ? frame({ choices: [], usage }) : ''}data: [DONE]\n\n`);
  } else {
    const message = { role: 'assistant', content: completion.text, refusal: null };
    const choices = [{ index: 0, message, logprobs: null, finish_reason }];
    sendJson(response, 200, { ...head, object: 'chat.completion', choices, usage });
  }
}
