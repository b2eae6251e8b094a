import type { Usage } from '../../protocol/resources.ts';
import { type Fields, fieldsOf, itemsOf, textOf } from '../loose.ts';
import { Refusal } from '../refusal.ts';
import { ThinkTags } from '../think-tags.ts';
import { type Listener, ModelError, type ModelReply } from '../types.ts';
import { CallsBuilder } from './calls.ts';
import { mergeFields, toExtra } from './own-fields.ts';

const CHARS_PER_TOKEN = 4;
/** Fields of a message that are OpenAI's, or that only describe the chunk. All others are the server's own. */
const NOT_OWN =
  /^(role|content|refusal|tool_calls|tool_call_id|function_call|annotations|audio|name|index|token_ids?)$/;
const CUT = /^(length|max_tokens|model_length|model_context_window_exceeded)$/i;
const FILTERED = /content_filter|safety|prohibited|recitation|sensitive/i;
const BROKEN = /error|abort|malformed|insufficient_system_resource/i;

/** Puts a reply together from the chunks of a stream, taking nothing about their shape for granted. */
export class ReplyBuilder {
  readonly #listener: Listener;
  readonly #source: string;
  readonly #calls = new CallsBuilder();
  readonly #tags: ThinkTags;
  #text = '';
  #thinkingChars = 0;
  #own: Fields = {};
  #finishReason = '';
  #usage: Partial<Usage> = {};
  /** How many chunks have had a choice, and how many of those some part of the reply. */
  readonly seen = { choices: 0, parts: 0 };

  constructor(listener: Listener, source: string) {
    this.#listener = listener;
    this.#source = source;
    this.#tags = new ThinkTags({ onText: (text) => this.#say(text), onThinking: (text) => this.#think(text) });
  }

  /** Takes a chunk, or a whole completion from a server that does not stream. */
  add(value: unknown): void {
    for (const chunk of itemsOf(value)) {
      const [choice] = itemsOf(chunk.choices);
      const error = chunk.error || choice?.error || (chunk.object === 'error' && chunk);
      if (error) throw new Refusal({ error });
      this.#addUsage(fieldsOf(chunk.usage ?? choice?.usage ?? fieldsOf(chunk.x_groq).usage));
      if (!choice) continue;
      this.seen.choices++;
      // A last chunk may repeat the whole message beside, or in place of, its delta.
      const whole = choice.delta || this.seen.parts > 0 ? undefined : choice.message;
      this.#addDelta(fieldsOf(whole ?? choice.delta), Boolean(whole));
      const isCompletion = whole && chunk.object !== 'chat.completion.chunk';
      this.#finishReason = textOf(choice.finish_reason) || this.#finishReason || (isCompletion ? 'stop' : '');
    }
  }

  /** `requestChars` is for an estimate, where the server reports no usage. */
  finish(requestChars: () => number): ModelReply {
    const reason = this.#finishReason;
    if (!reason && this.seen.parts === 0) throw emptyStream();
    if (!reason) throw new ModelError('The model server closed the stream before the reply was finished.');
    if (BROKEN.test(reason)) throw new ModelError(`The model server ended the reply with the reason "${reason}".`);
    if (/context_window/.test(reason) && this.seen.parts === 0) throw new Refusal({ error: reason });
    this.#tags.flush();
    const isFiltered = FILTERED.test(reason);
    if (isFiltered && !this.#text) {
      throw new ModelError("The model server's content filter withheld the reply.", { isLasting: true });
    }
    const calls = isFiltered ? [] : this.#calls.finish(this.#source);
    const written = calls.reduce((sum, call) => sum + call.arguments.length, this.#text.length + this.#thinkingChars);
    return {
      text: this.#text,
      calls,
      usage: {
        inputTokens: this.#usage.inputTokens ?? Math.ceil(requestChars() / CHARS_PER_TOKEN),
        outputTokens: this.#usage.outputTokens ?? Math.ceil(written / CHARS_PER_TOKEN),
      },
      extra: toExtra(this.#own, this.#source),
      isCut: CUT.test(reason),
    };
  }

  #addDelta(delta: Fields, isWhole: boolean): void {
    const details = itemsOf(delta.reasoning_details).map(({ text, summary }) => textOf(text) || textOf(summary));
    // Servers that use several of these fields put the same words in each.
    const reasoning = [delta.reasoning_content, delta.reasoning, delta.reasoning_text, details.join('')];
    const content = readContent(delta.content);
    const thinking = (reasoning.map(textOf).find(Boolean) ?? '') + content.thinking;
    const text = content.text + textOf(delta.refusal);
    const calls = itemsOf(delta.tool_calls);
    if (thinking || text || calls.length > 0) this.seen.parts++;

    if (thinking) this.#think(thinking);
    if (text) this.#tags.add(text);
    for (const [index, call] of calls.entries()) this.#calls.add(isWhole ? { ...call, index } : call);
    const own = Object.entries(delta).filter(([name]) => !NOT_OWN.test(name));
    if (own.length > 0) this.#own = mergeFields(this.#own, Object.fromEntries(own));
  }

  #addUsage(usage: Fields): void {
    const inputTokens = count(usage.prompt_tokens ?? usage.input_tokens);
    const outputTokens = count(usage.completion_tokens ?? usage.output_tokens);
    // A server that does not count may send zeros.
    if (!inputTokens && !outputTokens) return;
    this.#usage = {
      inputTokens: inputTokens || (this.#usage.inputTokens ?? inputTokens),
      outputTokens: outputTokens || (this.#usage.outputTokens ?? outputTokens),
    };
  }

  #say(text: string): void {
    this.#text += text;
    this.#listener.onText(text);
  }

  #think(text: string): void {
    this.#thinkingChars += text.length;
    this.#listener.onThinking(text);
  }
}

export function emptyStream(): ModelError {
  return new ModelError(
    "The model server sent an empty stream. A likely cause is a request that is too long for the model's context window.",
    { overflow: { certainty: 'likely' } },
  );
}

/** Content is a string, or a list of parts of which some are reasoning. */
function readContent(content: unknown): { text: string; thinking: string } {
  const read = { text: textOf(content), thinking: '' };
  for (const { type, text, thinking, summary } of itemsOf(content)) {
    if (type !== 'thinking' && type !== 'reasoning') read.text += textOf(text);
    else read.thinking += readContent(thinking ?? summary ?? text).text;
  }
  return read;
}

function count(value: unknown): number | undefined {
  return typeof value === 'number' && Number.isSafeInteger(value) && value >= 0 ? value : undefined;
}
