import { isRecord, type JsonObject } from '../protocol/json.ts';
import type { Usage } from '../protocol/resources.ts';
import { ModelError, type ModelReply, type ModelRequest, type RequestedCall } from './types.ts';

const CHARS_PER_TOKEN = 4;

/** Puts a reply together from the chunks of a stream, taking nothing about their shape for granted. */
export class ReplyBuilder {
  readonly #listener: Pick<ModelRequest, 'onText' | 'onThinking'>;
  readonly #calls: RequestedCall[] = [];
  readonly #callAtIndex = new Map<unknown, RequestedCall>();
  #text = '';
  #reasoning = '';
  #finishReason?: string;
  #usage?: Usage;

  constructor(listener: Pick<ModelRequest, 'onText' | 'onThinking'>) {
    this.#listener = listener;
  }

  add(chunk: unknown): void {
    if (!isRecord(chunk)) return;
    if (isRecord(chunk.usage)) {
      this.#usage = {
        inputTokens: count(chunk.usage.prompt_tokens),
        outputTokens: count(chunk.usage.completion_tokens),
      };
    }
    const [choice] = Array.isArray(chunk.choices) ? chunk.choices : [];
    if (!isRecord(choice)) return;
    this.#finishReason = textOf(choice.finish_reason) || this.#finishReason;
    if (!isRecord(choice.delta)) return;

    const { content, refusal, reasoning, reasoning_content, tool_calls } = choice.delta;
    const thinking = textOf(reasoning_content) || textOf(reasoning);
    this.#reasoning += textOf(reasoning_content);
    if (thinking) this.#listener.onThinking(thinking);
    const text = textOf(content) + textOf(refusal);
    this.#text += text;
    if (text) this.#listener.onText(text);
    if (Array.isArray(tool_calls)) for (const piece of tool_calls.filter(isRecord)) this.#addToCall(piece);
  }

  /** `requestChars` is for an estimate, where the server reports no usage. */
  finish(requestChars: () => number): ModelReply {
    if (!this.#finishReason) throw new ModelError('The model server closed the stream before the reply was finished.');
    if (this.#finishReason === 'error') throw new ModelError('The model server ended the reply with an error.');
    if (this.#finishReason === 'content_filter' && !this.#text) {
      throw new ModelError("The model server's content filter withheld the reply.", { isLasting: true });
    }
    const written = this.#calls.reduce((sum, call) => sum + call.arguments.length, this.#text.length);
    return {
      text: this.#text,
      calls: this.#calls,
      usage: this.#usage ?? {
        inputTokens: Math.ceil(requestChars() / CHARS_PER_TOKEN),
        outputTokens: Math.ceil(written / CHARS_PER_TOKEN),
      },
      extra: this.#reasoning && this.#calls.length > 0 ? { reasoning_content: this.#reasoning } : undefined,
      isCut: this.#finishReason === 'length',
    };
  }

  #addToCall({ index, id, type: _type, function: fn, ...extra }: Record<string, unknown>): void {
    let call = this.#callAtIndex.get(index);
    // Some servers put every call under one index, and only the id tells them apart.
    if (!call || (textOf(id) && call.id && id !== call.id)) {
      call = { name: '', arguments: '' };
      this.#calls.push(call);
      this.#callAtIndex.set(index, call);
    }
    call.id ||= textOf(id) || undefined;
    const own = Object.entries(extra).filter(([, value]) => value !== null);
    if (own.length > 0) call.extra = { ...call.extra, ...(Object.fromEntries(own) as JsonObject) };
    if (!isRecord(fn)) return;
    call.name ||= textOf(fn.name);
    call.arguments += isRecord(fn.arguments) ? JSON.stringify(fn.arguments) : textOf(fn.arguments);
  }
}

function textOf(value: unknown): string {
  return typeof value === 'string' ? value : '';
}

function count(value: unknown): number {
  return typeof value === 'number' && Number.isSafeInteger(value) && value > 0 ? value : 0;
}
