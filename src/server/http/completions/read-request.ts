import type { IncomingHttpHeaders } from 'node:http';
import type { CompletionRequest } from '../../../core/chats/completions.ts';
import type { PastCall, PastTurn, Seed } from '../../../core/chats/seed.ts';
import { fingerprintOf } from '../../../core/threads/ids.ts';
import { EvercrewError } from '../../../protocol/errors.ts';
import { parseExactJson } from '../../../protocol/exact-json.ts';
import { type Json, nestsTooDeep } from '../../../protocol/json.ts';
import { Id } from '../../../protocol/schemas/input.ts';
import { parse } from '../../../protocol/schemas/parse.ts';
import { cut, joinTexts } from '../../../protocol/text.ts';
import type { Message, NewCompletion } from './schemas.ts';

const ATTACHMENTS = new Map(Object.entries({ image_url: 'A picture', input_audio: 'A recording', file: 'A file' }));

export function readRequest(body: NewCompletion, headers: IncomingHttpHeaders): CompletionRequest {
  const { model: agent, messages } = body;
  const chat = parse(Id.optional(), headers['evercrew-chat'], 'The header Evercrew-Chat');
  const last = messages.findLastIndex((message) => (chat ? message.role === 'user' : !isInstruction(message)));
  const message = messages[last];
  if (message?.role !== 'user') throw invalid('messages', `must ${chat ? 'hold' : 'end with'} a message from the user`);
  const text = textOf(message, last, { isNew: true });
  if (!text) throw invalid(`messages.${last}.content`, 'must not be empty');
  return {
    agent,
    text,
    chat: chat ?? seedFrom(messages, last),
    fingerprint: fingerprintOf(body),
    key: headers['idempotency-key']?.toString() || undefined,
    // OpenAI's clients send no key of their own, but they do count their attempts.
    isRetry: Number(headers['x-stainless-retry-count']) > 0,
  };
}

function seedFrom(messages: Message[], last: number): Seed {
  const instructions: string[] = [];
  const turns: PastTurn[] = [];
  let open = new Map<unknown, PastCall>();
  for (const [index, message] of messages.entries()) {
    const text = textOf(message, index);
    if (isInstruction(message)) instructions.push(text);
    else if (message.role === 'user' && index !== last) turns.push({ prompt: text, replies: [] });
    else if (message.role === 'assistant') {
      const calls = (message.tool_calls ?? []).map(({ id, function: made }): [string, PastCall] => [
        id,
        { name: made.name, arguments: parseArguments(made.arguments), result: 'No result was given.' },
      ]);
      open = new Map(calls);
      // A front end may open with an assistant's greeting, which needs a turn with no prompt to belong to.
      if (turns.length === 0) turns.push({ prompt: '', replies: [] });
      turns.at(-1)?.replies.push({ text, calls: calls.map(([, call]) => call) });
    } else if (message.role === 'tool') {
      const call = open.get(message.tool_call_id);
      if (!call) throw invalid(`messages.${index}.tool_call_id`, 'must name a call of the assistant message before it');
      call.result = text;
    }
  }
  return { instructions: joinTexts(...instructions), turns };
}

function isInstruction({ role }: Message): boolean {
  return role === 'system' || role === 'developer';
}

/** Front ends send the whole history each time, so a picture that was refused once must not fail every later request. */
function textOf({ content }: Message, index: number, { isNew = false } = {}): string {
  if (!Array.isArray(content)) return content ?? '';
  const texts = content.map(({ type, text, refusal }, part) => {
    const field = `messages.${index}.content.${part}`;
    if (type !== 'text' && type !== 'refusal') {
      if (!isNew) return `[${ATTACHMENTS.get(type) ?? 'An attachment'} was here, which cannot be shown.]`;
      throw invalid(field, `has the type ${JSON.stringify(cut(type, 40))}, and an agent takes only text`);
    }
    const partText = text ?? refusal;
    if (typeof partText !== 'string') throw invalid(`${field}.${type}`, 'is missing');
    return partText;
  });
  return texts.join('\n');
}

function parseArguments(text: string): Json {
  try {
    return nestsTooDeep(text) ? text : parseExactJson(text);
  } catch {
    return text;
  }
}

function invalid(field: string, problem: string): EvercrewError {
  return new EvercrewError('BAD_REQUEST', `The body is not valid: "${field}" ${problem}.`);
}
