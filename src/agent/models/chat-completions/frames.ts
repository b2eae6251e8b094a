import { parseExactJson } from '../../../protocol/exact-json.ts';
import { isRecord, nestsTooDeep } from '../../../protocol/json.ts';
import { MAX_NESTING } from '../../../protocol/limits.ts';
import { ModelError } from '../types.ts';

const FIELD = /^(data|error|event|id|retry): ?/;

/**
 * Finds the JSON values in the body of a 200, whatever its content type claims. It takes more than the standard for
 * server-sent events allows: no blank line between frames, none after the last, an `error:` field, or plain JSON.
 */
export class FrameReader {
  readonly #decoder = new TextDecoder();
  readonly #onValue: (value: unknown) => void;
  #line = '';
  #isAfterReturn = false;
  #data = '';
  #isError = false;
  #isStream = false;
  #plain = '';
  /** The server has sent `[DONE]`. */
  isDone = false;

  constructor(onValue: (value: unknown) => void) {
    this.#onValue = onValue;
  }

  push(bytes: Uint8Array): void {
    const text = this.#decoder.decode(bytes, { stream: true });
    if (!text) return;
    const lines = text.slice(this.#isAfterReturn && text.startsWith('\n') ? 1 : 0).split(/\r\n|\r|\n/);
    this.#isAfterReturn = text.endsWith('\r');
    lines[0] = this.#line + lines[0];
    this.#line = lines.pop() ?? '';
    for (const line of lines) this.#read(line);
  }

  /** A frame that the end of the body cuts short is dropped: the reply then has no finish reason, and fails for that. */
  end(): void {
    this.#read(this.#line);
    if (this.#isStream || !this.#plain.trim() || this.#offer(this.#plain)) return;
    const text = this.#plain.trim();
    if (/^[[{]/.test(text)) throw new ModelError('The model server closed the stream before the reply was finished.');
    throw new ModelError(`The model server sent no Chat Completions stream. Check the base URL. It sent: ${text}`);
  }

  #read(line: string): void {
    if (this.isDone || line.startsWith(':')) return;
    const [prefix = '', field] = FIELD.exec(line) ?? [];
    const value = line.slice(prefix.length);
    if (field) this.#isStream = true;
    if (field === 'event' || field === 'error') this.#isError = field === 'error' || value.trim() === 'error';
    if (field === 'data' || field === 'error') this.#addData(value);
    else if (!line) this.#endFrame();
    else if (!this.#isStream) this.#plain += `${line}\n`;
    // A server that fails in mid-stream may write its error as if no stream had begun.
    else if (line.startsWith('{')) this.#offer(line);
  }

  #addData(value: string): void {
    this.isDone = value.trim() === '[DONE]';
    if (this.isDone) return;
    this.#data += `${value}\n`;
    if (this.#offer(this.#data)) this.#data = '';
  }

  #endFrame(): void {
    const rest = this.#data.trim();
    if (rest && this.#isError) this.#onValue({ error: rest });
    // To skip a broken chunk would lose part of the reply. A word such as "ping" is no chunk.
    if (rest.startsWith('{')) throw new ModelError(`The model server sent a frame that is not JSON: ${rest}`);
    this.#data = '';
    this.#isError = false;
  }

  #offer(json: string): boolean {
    if (nestsTooDeep(json)) throw new ModelError(`The model server sent JSON of more than ${MAX_NESTING} levels.`);
    let value: unknown;
    try {
      value = parseExactJson(json);
    } catch {
      return false;
    }
    this.#onValue(this.#isError && !(isRecord(value) && value.error) ? { error: value } : value);
    return true;
  }
}
