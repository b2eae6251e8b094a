/** What every API demands of a transcript, whatever a model or a client once got wrong. */
import { createHash } from 'node:crypto';
import { asText, isRecord, type JsonObject } from '../../protocol/json.ts';
import type { FinishedCall, Tool } from './types.ts';

export const EMPTY_MESSAGE = '(empty)';

/** Servers refuse blank text, and half of a surrogate pair. */
export function filled(text: string): string | undefined {
  return /\S/.test(text) ? text.toWellFormed() : undefined;
}

/** Nine letters and digits suit every server. */
export const PORTABLE_ID = /^[a-z\d]{9}$/i;

/** Puts the calls of one request into a valid form, each with an id of its own. The same transcript gives the same ids. */
export class CallWriter {
  readonly #ids = new Set<string>();

  write(call: FinishedCall, idForm = /./) {
    let { id } = call;
    while (this.#ids.has(id) || !idForm.test(id)) {
      id = createHash('sha256').update(`${id} ${this.#ids.size}`).digest('hex').slice(0, 9);
    }
    this.#ids.add(id);
    return {
      id,
      name: call.name.replace(/[^\w-]/g, '_').slice(0, 64) || 'unnamed',
      arguments: isRecord(call.arguments) ? call.arguments : {},
      result: filled(asText(call.result)) ?? JSON.stringify(call.result),
    };
  }
}

/** Some servers refuse `$schema`, and some an object without `properties`. */
export function parametersOf({ parameters: { $schema: _dialect, ...schema } }: Tool): JsonObject {
  return { type: 'object', properties: {}, ...schema };
}

/** For estimating a request's tokens where the server counts none. A megabyte of base64 is an image, not a book. */
export function lengthWithoutFiles(json: string): number {
  return json.replace(/(;base64,|"data":")[\w+/=]+/g, '').length;
}
