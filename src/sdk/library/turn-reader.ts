import type { StreamEvent } from '../../protocol/events.ts';
import type { Json } from '../../protocol/json.ts';
import type { ChatEvent, ToolCall } from './chat-events.ts';

/**
 * Turns a chat's stream into the events that the library's listeners receive, with previews replaced by the full
 * values.
 */
export class TurnReader {
  readonly #getValue: (ref: string) => Promise<Json>;
  readonly #calls = new Map<string, ToolCall>();
  #text = '';

  constructor(getValue: (ref: string) => Promise<Json>) {
    this.#getValue = getValue;
  }

  async read({ name, data }: StreamEvent): Promise<ChatEvent[]> {
    switch (name) {
      case 'start':
        this.#text = '';
        this.#calls.clear();
        return [];
      case 'content':
        this.#text += data.text;
        return [['content', data.text]];
      case 'reset': {
        // A reset that only extends the text emitted so far withdraws nothing, so it is emitted as content.
        const before = this.#text;
        this.#text = data.text;
        if (!data.text.startsWith(before)) return [['reset', data.text]];
        return data.text === before ? [] : [['content', data.text.slice(before.length)]];
      }
      case 'toolCall': {
        const tool = { id: data.callId, name: data.name, arguments: await this.#whole(data.arguments, data.ref) };
        this.#calls.set(tool.id, tool);
        return [['toolCall', { tool }]];
      }
      case 'toolResult': {
        const tool = this.#calls.get(data.callId) ?? { id: data.callId, name: data.name, arguments: {} };
        return [['toolResult', { tool, result: await this.#whole(data.result, data.ref), ok: data.ok }]];
      }
      case 'waiting': {
        const { turnId: _, ...waitingFor } = data;
        return [['waiting', waitingFor]];
      }
      case 'end': {
        const failure: ChatEvent[] = data.status === 'failed' ? [['error', new Error(data.error)]] : [];
        return [['usage', data.usage], ...failure, ['end', data]];
      }
      default:
        return [];
    }
  }

  async #whole(value: Json, ref: string | undefined): Promise<Json> {
    if (!ref) return value;
    // A rewind may have dropped the turn, and then only the preview is left.
    return this.#getValue(ref).catch((error) => (error?.code === 'NOT_FOUND' ? value : Promise.reject(error)));
  }
}
