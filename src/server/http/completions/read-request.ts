import type { IncomingHttpHeaders } from 'node:http';
import type { CompletionRequest } from '../../../core/chats/completions.ts';
import type { PastCall, PastTurn, Seed } from '../../../core/chats/seed.ts';
import { fingerprintOf } from '../../../core/threads/ids.ts';
import { parseExactJson } from '../../../protocol/exact-json.ts';
import { type Json, nestsTooDeep } from '../../../protocol/json.ts';
import { Id } from '../../../protocol/schemas/input.ts';
import { parse } from '../../../protocol/schemas/parse.ts';
import { joinTexts } from '../../../protocol/text.ts';
import type { Operations } from '../../../runtime/operations/operations.ts';
import { type Content, contentOf, invalid } from './parts.ts';
import type { Message, NewCompletion } from './schemas.ts';

/** Stores a message's files, and returns their ids. */
type StoreFiles = (files: Content['files']) => Promise<string[]>;

export async function readRequest(
  ops: Operations,
  body: NewCompletion,
  headers: IncomingHttpHeaders,
): Promise<CompletionRequest> {
  const { model: agent, messages, response_format: format } = body;
  const chat = parse(Id.optional(), headers['evercrew-chat'], 'The header Evercrew-Chat');
  const last = messages.findLastIndex((message) => (chat ? message.role === 'user' : !isInstruction(message)));
  const message = messages[last];
  if (message?.role !== 'user') throw invalid('messages', `must ${chat ? 'hold' : 'end with'} a message from the user`);
  const { text, files } = contentOf(message, last, { isNew: true });
  if (!text && files.length === 0) throw invalid(`messages.${last}.content`, 'must not be empty');

  const store: StoreFiles = (given) => ops.files.storeInline(given, 'chat', chat);
  return {
    agent,
    text,
    chat: chat ?? (await seedFrom(messages, last, store)),
    files: await store(files),
    output: { text: undefined, json_object: { type: 'object' }, json_schema: format?.json_schema?.schema }[
      format?.type ?? 'text'
    ],
    fingerprint: fingerprintOf(body),
    key: headers['idempotency-key']?.toString() || undefined,
    // OpenAI's clients send no key of their own, but they do count their attempts.
    isRetry: Number(headers['x-stainless-retry-count']) > 0,
  };
}

async function seedFrom(messages: Message[], last: number, store: StoreFiles): Promise<Seed> {
  const instructions: string[] = [];
  const turns: PastTurn[] = [];
  let open = new Map<unknown, PastCall>();
  for (const [index, message] of messages.entries()) {
    if (index === last) continue;
    const { text, files } = contentOf(message, index);
    if (isInstruction(message)) instructions.push(text);
    else if (message.role === 'user') turns.push({ prompt: text, files: await store(files), replies: [] });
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

function parseArguments(text: string): Json {
  try {
    return nestsTooDeep(text) ? text : parseExactJson(text);
  } catch {
    return text;
  }
}
