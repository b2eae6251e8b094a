import { present } from '../../../protocol/json.ts';
import { type Counts, readEnding, settleUsage } from '../ending.ts';
import { type Endpoint, sourceOf } from '../endpoint.ts';
import { countOf, type Fields, fieldsOf, itemsOf, textOf } from '../loose.ts';
import { Refusal } from '../refusal.ts';
import { ThinkTags } from '../think-tags.ts';
import type { ModelRequest, ProviderReply } from '../types.ts';
import { CallsBuilder } from './calls.ts';
import { mergeFields, toExtra } from './own-fields.ts';

/** Fields of a message that are OpenAI's, or that only describe the chunk. All others are the server's own. */
const NOT_OWN =
  /^(role|content|refusal|tool_calls|tool_call_id|function_call|annotations|audio|name|index|token_ids?)$/;

/** Puts a reply together from the chunks of a stream, taking nothing about their shape for granted. */
export class ReplyBuilder {
  readonly #source: string;
  readonly #calls: CallsBuilder;
  readonly #tags: ThinkTags;
  #own: Fields = {};
  #finishReason = '';
  #counts: Counts = {};
  /** How many chunks have had a choice, and how many of those some part of the reply. */
  readonly seen = { choices: 0, parts: 0 };

  constructor(request: ModelRequest, endpoint: Endpoint) {
    this.#source = sourceOf(endpoint);
    this.#calls = new CallsBuilder(request.tools.map(({ name }) => name));
    this.#tags = new ThinkTags(request, endpoint);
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
  finish(requestChars: () => number): ProviderReply {
    const ending = readEnding(this.#finishReason, this.seen.parts > 0, this.#tags);
    const { text, thinkingChars } = this.#tags;
    const calls = ending.isFiltered ? [] : this.#calls.finish(this.#source);
    return {
      ...ending,
      ...settleUsage(this.#counts, requestChars, this.#tags, calls),
      text,
      calls,
      hasReasoning: thinkingChars > 0,
      extra: toExtra(this.#own, this.#source),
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

    if (thinking) this.#tags.addThinking(thinking);
    if (text) this.#tags.addText(text);
    for (const [index, call] of calls.entries()) this.#calls.add(isWhole ? { ...call, index } : call);
    const own = Object.entries(delta).filter(([name]) => !NOT_OWN.test(name));
    if (own.length > 0) this.#own = mergeFields(this.#own, Object.fromEntries(own));
  }

  #addUsage(usage: Fields): void {
    const input = countOf(usage.prompt_tokens ?? usage.input_tokens);
    const output = countOf(usage.completion_tokens ?? usage.output_tokens);
    // A server that does not count may send zeros.
    if (!input && !output) return;
    const ofInput = fieldsOf(usage.prompt_tokens_details);
    const reasoning = countOf(fieldsOf(usage.completion_tokens_details).reasoning_tokens ?? usage.reasoning_tokens);
    // Gemini and xAI leave reasoning out of the completion's tokens, but not out of the total.
    const beyond = input && output !== undefined ? (countOf(usage.total_tokens) ?? 0) - input - output : 0;
    const unlisted = Math.max(0, beyond);
    const before = this.#counts;
    this.#counts = {
      ...before,
      ...present({
        input: input || (before.input ?? input),
        output: (output ?? 0) + unlisted || (before.output ?? output),
        reasoning: reasoning || unlisted || undefined,
        cacheRead: countOf(ofInput.cached_tokens ?? usage.prompt_cache_hit_tokens ?? usage.cached_tokens),
        cacheWrite: countOf(ofInput.cache_write_tokens ?? usage.cache_creation_input_tokens),
      }),
    };
  }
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
