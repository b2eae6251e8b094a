import { randomBytes } from 'node:crypto';
import type { ServerResponse } from 'node:http';
import type { Completion } from '../../../core/chats/follow-completion.ts';
import { CUT_NOTE } from '../../../protocol/prompts.ts';
import type { Listener } from '../../../runtime/operations/completions.ts';
import { sendLongJson } from '../respond.ts';
import { StreamWriter } from '../stream-writer.ts';
import { sendFailure } from './errors.ts';
import type { NewCompletion } from './schemas.ts';

/** Writes one completion in OpenAI's format, whole or as a stream. */
export async function sendCompletion(
  response: ServerResponse,
  { model, stream, stream_options }: NewCompletion,
  stalledMs: number,
  complete: (listener: Omit<Listener, 'signal'>) => Promise<Completion>,
): Promise<void> {
  const head = { id: `chatcmpl-${randomBytes(12).toString('hex')}`, created: Math.floor(Date.now() / 1000), model };
  const withUsage = stream_options?.include_usage;
  const chunk = (fields: object) => ({ ...head, object: 'chat.completion.chunk', ...fields });
  const delta = (delta: object, finish_reason: string | null = null) =>
    chunk({ choices: [{ index: 0, delta, logprobs: null, finish_reason }], usage: withUsage ? null : undefined });
  const frame = (data: object) => `data: ${JSON.stringify(data)}\n\n`;
  const writer = new StreamWriter(response, stalledMs);

  const completion = await complete({
    onAdmit(chat) {
      response.setHeader('evercrew-chat', chat);
      if (stream) writer.openEvents(frame(delta({ role: 'assistant', content: '' })));
    },
    onText: stream ? (content) => writer.writeData(delta({ content })) : undefined,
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
  const { text } = completion;
  const finish_reason = String(text.slice(Math.max(0, text.length - CUT_NOTE.length))) === CUT_NOTE ? 'length' : 'stop';
  if (stream) {
    const counted = withUsage ? frame(chunk({ choices: [], usage })) : '';
    writer.end(`${frame(delta({}, finish_reason))}${counted}data: [DONE]\n\n`);
  } else {
    const message = { role: 'assistant', content: String(text), refusal: null };
    const choices = [{ index: 0, message, logprobs: null, finish_reason }];
    await sendLongJson(response, 200, { ...head, object: 'chat.completion', choices, usage }, stalledMs);
  }
}
