/** How a request reaches a server that evercrew calls by itself. */
import { fetchWithProxy } from '../../common/http/fetch.ts';
import { VERSION } from '../../common/version.ts';
import { present } from '../../protocol/json.ts';
import type { ServerEndpoint } from './endpoint.ts';

/** After this much silence Node's `fetch` gives up by itself. */
const FETCH_PATIENCE_MS = 300_000;

interface Dispatcher {
  dispatch(options: object, handler: unknown): boolean;
}

const processDispatcher = (): Dispatcher => Reflect.get(globalThis, Symbol.for('undici.globalDispatcher.1'));

const withoutTimeouts: Dispatcher = {
  dispatch: (options, handler) =>
    processDispatcher().dispatch({ ...options, headersTimeout: 0, bodyTimeout: 0 }, handler),
};

/** Posts JSON to a path under the base URL. `headers` are those that the API itself asks for. */
export function post(
  endpoint: ServerEndpoint,
  path: string,
  { body, signal, headers }: Pick<RequestInit, 'body' | 'signal' | 'headers'>,
): Promise<Response> {
  const url = new URL(endpoint.baseURL);
  const base = url.pathname.replace(/\/+$/, '');
  // Anthropic's own tools take a base URL without the version, and the AI SDK takes one with it.
  url.pathname = (endpoint.api === 'messages' && !/\/v\d+\w*$/.test(base) ? `${base}/v1` : base) + path;
  const all = new Headers(headers);
  // An SDK may have put a placeholder in these.
  for (const name of ['authorization', 'x-api-key']) all.delete(name);
  for (const [name, value] of headersOf(endpoint)) all.set(name, value);
  const isPatient = (endpoint.silenceMs ?? 0) > FETCH_PATIENCE_MS;
  const init = {
    method: 'POST',
    headers: all,
    body,
    signal,
    ...(isPatient && ({ dispatcher: withoutTimeouts } as object)),
  };
  return modelFetch(url, init);
}

/** Uses the environment's proxy, unless the program has set up a dispatcher of its own, which may hold more than that. */
export function modelFetch(url: URL, init: RequestInit, direct = fetch): Promise<Response> {
  const isCustom = (processDispatcher()?.constructor.name ?? 'Agent').includes('Proxy');
  return isCustom ? direct(url, init) : fetchWithProxy(url, init, direct);
}

/** Later ones replace earlier ones of the same name. */
export function headersOf({ api, apiKey, headers = {}, isOwnServer }: ServerEndpoint): [string, string][] {
  const isOpenAI = api !== 'messages';
  const account = isOpenAI && !isOwnServer ? process.env : {};
  const usual = present({
    'content-type': 'application/json',
    'user-agent': `evercrew/${VERSION}`,
    [isOpenAI ? 'authorization' : 'x-api-key']: apiKey && (isOpenAI ? `Bearer ${apiKey}` : apiKey),
    'openai-organization': account.OPENAI_ORG_ID?.trim() || undefined,
    'openai-project': account.OPENAI_PROJECT_ID?.trim() || undefined,
  }) as Record<string, string>;
  const custom = [...(account.OPENAI_CUSTOM_HEADERS ?? '').matchAll(/^([^:\n]+):(.*)$/gm)];
  return [
    ...Object.entries(usual),
    ...custom.map(([, name = '', value = '']): [string, string] => [name.trim(), value.trim()]),
    ...Object.entries(headers),
  ];
}
