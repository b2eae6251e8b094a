import { isRecord } from '../../protocol/json.ts';
import { fieldsOf, itemsOf, textOf } from './loose.ts';

/** The most of a refusal that is searched for its cause. */
const MAX_DETAIL_CHARS = 20_000;

/** A server's own word that a request failed: an HTTP error, or an error inside a 200. It may hold a secret. */
export class Refusal extends Error {
  /** Of the response, unless that was a 200. */
  readonly response?: { status: number; headers: Headers };
  /** The response's status, or else the one that the error names. */
  readonly status?: number;
  /** The message and all that came with it, such as codes. */
  readonly detail: string;

  constructor(body: unknown, response?: Refusal['response']) {
    const [first] = itemsOf(body);
    const error = first ? (first.error ?? first.detail ?? first) : body;
    const { message, code, status, metadata } = fieldsOf(error);
    const own = describe(message ?? (typeof error === 'string' ? first?.message : undefined) ?? error);
    // A router's own message only says that the provider behind it failed.
    const upstream = describe(fieldsOf(metadata).raw);
    super([own, upstream].filter(Boolean).join(': ') || 'no reason given');
    this.response = response;
    this.status = response?.status ?? [code, status].map(Number).find((number) => number >= 400 && number < 600);
    this.detail = `${this.message.slice(0, MAX_DETAIL_CHARS)} ${describe(body).slice(0, MAX_DETAIL_CHARS)}`;
  }
}

/** Validators quote the request as `input`. It is long, and its words are not the server's. */
function describe(value: unknown): string {
  if (!isRecord(value) && !Array.isArray(value)) return textOf(value).trim();
  return JSON.stringify(value, (name, field: unknown) => (name === 'input' ? undefined : field));
}
