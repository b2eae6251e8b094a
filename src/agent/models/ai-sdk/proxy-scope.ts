/**
 * A provider that the user has made calls the global `fetch`, which knows no proxy. So where one is set, `fetch` is
 * wrapped. The wrapper acts only within a model call, and the program's other requests go as they did.
 */
import { AsyncLocalStorage } from 'node:async_hooks';
import { proxySettings } from '../../../common/http/proxy.ts';
import { modelFetch } from '../send.ts';

/** `url` is where the provider last went through the wrapper, if it did. */
export interface Route {
  url?: string;
}

const scope = new AsyncLocalStorage<Route>();
const wrappers = new WeakSet<typeof fetch>();

export function withProxy<T>(route: Route, call: () => T): T {
  if (proxySettings().length === 0) return call();
  if (!wrappers.has(globalThis.fetch)) {
    const direct = globalThis.fetch;
    globalThis.fetch = (input, init = {}) => {
      const current = scope.getStore();
      if (!current || input instanceof Request) return direct(input, init);
      current.url = String(input);
      return scope.exit(() => modelFetch(new URL(input), init, direct));
    };
    wrappers.add(globalThis.fetch);
  }
  return scope.run(route, call);
}

/** Follows the failure of a provider that never came through the wrapper. */
export function bypassNote({ url }: Route): string {
  if (url || proxySettings().length === 0) return '';
  return ' (a proxy is set, but was not used: the provider has a fetch of its own)';
}
