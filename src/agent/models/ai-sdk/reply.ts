import type { LanguageModelV3StreamPart, SharedV3ProviderMetadata } from '@ai-sdk/provider';
import { type Json, type JsonObject, present } from '../../../protocol/json.ts';
import type { MessagePart, ReplyParts } from '../../../protocol/parts.ts';
import { type Counts, readEnding, settleUsage } from '../ending.ts';
import type { Endpoint } from '../endpoint.ts';
import { countOf, fieldsOf, parseOrUndefined } from '../loose.ts';
import { ThinkTags } from '../think-tags.ts';
import type { Listener, ProviderReply, RequestedCall } from '../types.ts';

type Finish = Extract<LanguageModelV3StreamPart, { type: 'finish' }>;
/** Specification v4 adds the second. */
export type StreamPart =
  LanguageModelV3StreamPart | { type: 'custom'; kind: string; providerMetadata?: SharedV3ProviderMetadata };

/** Puts a reply together from the parts of the AI SDK's stream, keeping their order and their metadata. */
export class ReplyBuilder {
  /** How many pieces of the reply have come. */
  pieces = 0;
  readonly #tags: ThinkTags;
  readonly #parts: MessagePart[] = [];
  readonly #blocks = new Map<string, MessagePart>();
  readonly #calls: RequestedCall[] = [];
  /** Calls whose arguments are still being written. */
  readonly #unfinished = new Map<string, RequestedCall>();
  #finish?: Finish;

  constructor(listener: Listener, endpoint: Endpoint) {
    this.#tags = new ThinkTags(listener, endpoint);
  }

  add(event: StreamPart): void {
    if (event.type === 'finish') this.#finish = event;
    if (!/^(text|reasoning|tool|custom)/.test(event.type)) return;
    this.pieces++;
    const part = this.#partFor(event);
    if (part && 'providerMetadata' in event) addMetadata(part, event.providerMetadata);
  }

  finish(requestChars: () => number, origin: Omit<ReplyParts, 'list'>): ProviderReply {
    const ending = readEnding(reasonOf(this.#finish), this.pieces > 0, this.#tags);
    // The model is told that this call was cut off, as it would not be if the call were left out.
    if (ending.isCut) for (const call of this.#unfinished.values()) this.#addCall(call);
    const { text, thinkingChars } = this.#tags;
    const calls = ending.isFiltered ? [] : this.#calls;
    return {
      ...ending,
      ...settleUsage(countsOf(this.#finish), requestChars, this.#tags, calls),
      text,
      calls,
      hasReasoning: thinkingChars > 0 || this.#parts.some(({ type }) => type === 'reasoning'),
      parts: { ...origin, list: this.#parts },
    };
  }

  /** Applies an event, and returns the part that it belongs to. */
  #partFor(event: StreamPart): MessagePart | undefined {
    switch (event.type) {
      case 'text-start':
      case 'text-delta':
      case 'text-end': {
        const part = this.#block(event, { type: 'text', length: 0 });
        if (event.type !== 'text-delta') return part;
        part.length += event.delta.length;
        this.#tags.addText(event.delta);
        return part;
      }
      case 'reasoning-start':
      case 'reasoning-delta':
      case 'reasoning-end': {
        const part = this.#block(event, { type: 'reasoning', text: '' });
        if (event.type !== 'reasoning-delta') return part;
        part.text += event.delta;
        this.#tags.addThinking(event.delta);
        return part;
      }
      case 'tool-input-start':
        if (!event.providerExecuted)
          this.#unfinished.set(event.id, { id: event.id, name: event.toolName, arguments: '' });
        return undefined;
      case 'tool-input-delta': {
        const call = this.#unfinished.get(event.id);
        if (call) call.arguments += event.delta;
        return undefined;
      }
      case 'tool-call': {
        const { toolCallId: id, toolName: name, input } = event;
        this.#unfinished.delete(id);
        if (!event.providerExecuted) return this.#addCall({ id, name, arguments: input });
        return this.#push({ type: 'provider-call', id, name, arguments: (parseOrUndefined(input) ?? {}) as Json });
      }
      case 'tool-result': {
        const { toolCallId: id, toolName: name, result, isError, preliminary } = event;
        return preliminary
          ? undefined
          : this.#push({ type: 'provider-result', id, name, result: result as Json, isError });
      }
      case 'custom':
        return this.#push({ type: 'custom', kind: event.kind });
      default:
        return undefined;
    }
  }

  /** Providers use an id again once its block has ended, and some send no start. */
  #block<Part extends MessagePart>({ type, id }: { type: string; id: string }, fresh: Part): Part {
    const key = `${fresh.type} ${id}`;
    if (type.endsWith('-start') || !this.#blocks.has(key)) this.#blocks.set(key, this.#push(fresh));
    return this.#blocks.get(key) as Part;
  }

  #addCall(call: RequestedCall): MessagePart {
    return this.#push({ type: 'call', position: this.#calls.push(call) - 1 });
  }

  #push(part: MessagePart): MessagePart {
    this.#parts.push(part);
    return part;
  }
}

/** A block's metadata comes in pieces: its id at the start, say, and its signature on a delta with no text. */
function addMetadata(part: MessagePart, metadata: SharedV3ProviderMetadata = {}): void {
  for (const [provider, fields] of Object.entries(metadata ?? {})) {
    const merged = { ...fieldsOf(part.metadata?.[provider]), ...present(fieldsOf(fields)) };
    part.metadata = { ...part.metadata, [provider]: merged as JsonObject };
  }
}

/** Providers close a stream that broke off with a finish of their own, whose reason is `other` and nothing more. */
function reasonOf(finish: Finish | undefined): string {
  const { unified = 'other', raw = '' } = finish?.finishReason ?? {};
  return unified === 'other' ? raw : [...new Set([unified, raw])].filter(Boolean).join(': ');
}

function countsOf(finish: Finish | undefined): Counts {
  const { inputTokens: input, outputTokens: output } = finish?.usage ?? {};
  // A server that does not count may send zeros.
  if (!input?.total && !output?.total) return {};
  return {
    input: countOf(input?.total),
    cacheRead: countOf(input?.cacheRead),
    cacheWrite: countOf(input?.cacheWrite),
    output: countOf(output?.total),
    reasoning: countOf(output?.reasoning),
  };
}
