import OpenAI, { APIError } from 'openai';
import type { JsonObject } from '../../protocol/json.ts';
import type { Endpoint } from '../model.ts';
import { Refusal } from '../refusal.ts';

/** After this much silence Node's `fetch` gives up by itself. */
const FETCH_PATIENCE_MS = 300_000;

interface Dispatcher {
  dispatch(options: object, handler: unknown): boolean;
}

/** Goes through the process's own dispatcher, which may be a proxy's, but without its timeouts. */
const patient: Dispatcher = {
  dispatch(options, handler) {
    const usual: Dispatcher = Reflect.get(globalThis, Symbol.for('undici.globalDispatcher.1'));
    return usual.dispatch({ ...options, headersTimeout: 0, bodyTimeout: 0 }, handler);
  },
};

class Client extends OpenAI {
  constructor({ baseURL, apiKey, headers, isOwnServer, silenceMs = 0 }: Endpoint) {
    const { origin, pathname, searchParams } = new URL(baseURL);
    const defaultHeaders = { ...(apiKey === undefined && { Authorization: null }), ...headers };
    super({
      baseURL: origin + pathname,
      defaultQuery: Object.fromEntries(searchParams),
      apiKey: apiKey ?? 'none',
      defaultHeaders,
      // Looked up at each call, since a client is kept and a test may replace it.
      fetch: (url, init) => fetch(url, init),
      maxRetries: 0,
      timeout: 2 ** 31 - 1,
      logLevel: 'off',
      fetchOptions: silenceMs > FETCH_PATIENCE_MS ? ({ dispatcher: patient } as object) : undefined,
    });
    if (!isOwnServer) return;
    // The client has read the OpenAI account's details from the environment, and would send them to any server.
    this.organization = null;
    this.project = null;
    this._options.defaultHeaders = defaultHeaders;
  }

  /** The client would keep only the `error` field of the body, and some servers use another. */
  protected override makeStatusError(status: number, body: object, text: string | undefined, headers: Headers) {
    return new APIError(status, new Refusal(body ?? text, { status, headers }), undefined, headers);
  }
}

/** A client is some 150 objects, so the last is kept. Mostly all calls go to one server. */
let last: { settings: string; client: Client } | undefined;

function clientFor(endpoint: Endpoint): Client {
  const settings = JSON.stringify(endpoint);
  if (last?.settings !== settings) last = { settings, client: new Client(endpoint) };
  return last.client;
}

/** Resolves once the server has answered with a 2xx. Any other answer is thrown as a `Refusal`. */
export async function post(endpoint: Endpoint, body: JsonObject, signal: AbortSignal): Promise<Response> {
  try {
    return await clientFor(endpoint).post('/chat/completions', { body, signal }).asResponse();
  } catch (error) {
    throw error instanceof APIError && error.error instanceof Refusal ? error.error : error;
  }
}
