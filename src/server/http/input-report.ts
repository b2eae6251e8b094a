import type { ServerResponse } from 'node:http';
import type { Warn } from '../../common/warnings.ts';
import { isRecord } from '../../protocol/json.ts';

/** Proxies refuse a response whose headers are over a few kilobytes. */
const MAX_NAMES = 20;
const MAX_NAME_LENGTH = 64;

export const IGNORED = 'Evercrew-Ignored';
export const ROUNDED = 'Evercrew-Rounded';

/** Names the parts of a request that did not take effect as written, in a header for the caller and in a warning. */
export class InputReport {
  readonly #route: string;
  readonly #response: ServerResponse;
  readonly #warn?: Warn;
  readonly #names = { [IGNORED]: new Set<string>(), [ROUNDED]: new Set<string>() };

  constructor(route: string, response: ServerResponse, warn?: Warn) {
    this.#route = route;
    this.#response = response;
    this.#warn = warn;
  }

  ignored(path: string): void {
    this.#add(IGNORED, path, (name) => `ignores ${name}. GET /openapi.json lists what it takes.`);
  }

  /** Reports the fields of a body that its schema has dropped. A null says nothing, so nothing is lost with it. */
  droppedFields(given: unknown, kept: unknown, path = 'body'): void {
    if (given === kept) return;
    if (Array.isArray(given) && Array.isArray(kept)) {
      for (const [index, item] of given.entries()) this.droppedFields(item, kept[index], `${path}[]`);
    } else if (isRecord(given) && isRecord(kept)) {
      for (const [key, value] of Object.entries(given)) {
        if (Object.hasOwn(kept, key)) this.droppedFields(value, kept[key], `${path}.${key}`);
        else if (value !== null) this.ignored(`${path}.${key}`);
      }
    }
  }

  /** For a body that another parser has read, whose true digits cannot be known any more. */
  roundedNumbers(value: unknown, path = 'body'): void {
    if (typeof value === 'number' && Math.abs(value) > Number.MAX_SAFE_INTEGER) {
      const advice = 'Mount createApi before the parser, or send the number as a string.';
      this.#add(ROUNDED, path, (name) => `got ${name} from a body parser that may have rounded it. ${advice}`);
    } else if (Array.isArray(value)) {
      for (const item of value) this.roundedNumbers(item, `${path}[]`);
    } else if (isRecord(value)) {
      for (const [key, field] of Object.entries(value)) this.roundedNumbers(field, `${path}.${key}`);
    }
  }

  #add(header: typeof IGNORED | typeof ROUNDED, path: string, describe: (name: string) => string): void {
    const names = this.#names[header];
    if (names.size >= MAX_NAMES) return;
    const name = forHeader(path);
    if (names.has(name)) return;
    this.#response.setHeader(header, [...names.add(name)].join(', '));
    this.#warn?.(`${this.#route} ${describe(name)}`);
  }
}

function forHeader(path: string): string {
  const escaped = encodeURIComponent(path.slice(0, MAX_NAME_LENGTH).toWellFormed()).replaceAll('%5B%5D', '[]');
  return escaped.slice(0, MAX_NAME_LENGTH);
}
