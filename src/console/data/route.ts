/** Each view's address. It is in the fragment, so the server needs no routes for it. */
import { signal } from '@preact/signals';

export interface Route {
  view: string;
  id?: string;
  query: Record<string, string | undefined>;
}

export const route = signal(read());

addEventListener('hashchange', () => {
  route.value = read();
});

export function go(address: string): void {
  location.hash = address;
  route.value = read();
}

type Query = Route['query'];

/** A template tag that escapes what it is given. */
export function path(parts: TemplateStringsArray, ...values: string[]): string {
  return String.raw({ raw: parts }, ...values.map((value) => encodeURIComponent(value.toWellFormed())));
}

function withQuery(base: string, query: Query): string {
  const given = Object.entries(query).flatMap(([name, value]) => (value ? [[name, value]] : []));
  return given.length > 0 ? `${base}?${new URLSearchParams(given)}` : base;
}

export const to = {
  newChat: (agent?: string) => withQuery('#/chats', { agent }),
  chat: (id: string) => path`#/chats/${id}`,
  inbox: () => '#/inbox',
  jobs: (query: Query = {}) => withQuery('#/jobs', query),
  job: (id: string) => path`#/jobs/${id}`,
  pipelines: (query: Query = {}) => withQuery('#/pipelines', query),
  pipeline: (name: string, query: Query = {}) => withQuery(path`#/pipelines/${name}`, query),
  run: (id: string, step?: string) => withQuery(path`#/runs/${id}`, { step }),
  swarm: () => '#/swarm',
  agent: (id: string, task?: string) => withQuery(path`#/swarm/${id}`, { task }),
};

function read(): Route {
  const [, view, id, search] = /^#\/([^/?]*)\/?([^?]*)\??(.*)$/.exec(location.hash) ?? [];
  const query = Object.fromEntries(new URLSearchParams(search));
  try {
    return { view: view || 'chats', id: id ? decodeURIComponent(id) : undefined, query };
  } catch {
    return { view: 'unknown', query };
  }
}
