/** Each view's address. It is in the fragment, so the server needs no routes for it. */
import { signal } from '@preact/signals';

export interface Route {
  view: string;
  id?: string;
  query: Record<string, string | undefined>;
  /** Names its entry in the tab's history, so that Back finds it again. */
  entry: string;
}

/** The address at which each list was last seen. */
const lists = new Map<string, string>();

export const route = signal(read());

addEventListener('hashchange', () => {
  route.value = read();
});

export function go(address: string): void {
  location.hash = address;
  route.value = read();
}

/** A list as it was left, with its filters and its page. */
export function lastSeen(view: string): string {
  return lists.get(view) ?? `#/${view}`;
}

export type Query = Route['query'];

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
  search: (query: Query = {}) => withQuery('#/search', query),
  tasks: (query: Query = {}) => withQuery('#/tasks', query),
  task: (id: string) => path`#/tasks/${id}`,
  schedules: (query: Query = {}) => withQuery('#/schedules', query),
  memories: (query: Query = {}) => withQuery('#/memories', query),
  usage: (query: Query = {}) => withQuery('#/usage', query),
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
  if (!history.state) history.replaceState(String(Math.random()), '');
  const entry = history.state;
  if (view && !id) lists.set(view, location.hash);
  try {
    return { view: view || 'chats', id: id ? decodeURIComponent(id) : undefined, query, entry };
  } catch {
    return { view: 'unknown', query, entry };
  }
}
