import type { IncomingMessage } from 'node:http';
import { call, foreign, open, type Request, type Server, Unreachable } from '../../common/http/request.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import type { FileInfo, Page } from '../../protocol/resources.ts';
import type { Client, SentMessage } from './client.ts';
import { followStream } from './event-stream.ts';

/** `locate` is asked before each request, since a data folder's server may come back on another port. */
export function httpClient(locate: () => Server): Client {
  const send = <T>(method: Request['method'], path: string, body?: object, more?: Partial<Request>) =>
    call(locate(), { method, path: `/v1/${path}`, body, ...more }) as Promise<T>;
  const getFile = (id: string) => send<FileInfo>('GET', `files/${id}/info`);

  async function page<T>(name: string, query: object, path = name): Promise<Page<T>> {
    const body = await send<Record<string, unknown>>('GET', `${path}?${queryOf(query)}`);
    const items = body[name];
    if (!Array.isArray(items)) throw new Unreachable(locate(), "its answer is not evercrew's");
    return { items, next: body.next as string | undefined };
  }

  return {
    listAgents: (query) => page('agents', query),
    approvals: {
      list: (query) => page('approvals', query),
      get: (id) => send('GET', `approvals/${id}`),
      decide: (id, decision) => send('POST', `approvals/${id}`, decision),
    },
    files: {
      upload: ({ name, user, bytes }) => send('POST', `files?${queryOf({ name, user })}`, undefined, { bytes }),
      get: getFile,
      open: async (id) => ({ info: await getFile(id), bytes: await downloadFile(locate(), id) }),
    },
    maintenance: {
      prune: (request) => send('POST', 'prune', request),
      exportChat: (id) => downloadExport(locate(), id),
    },
    users: {
      usage: (query) => send('GET', `usage?${queryOf(query)}`),
      listMemories: (query) => page('memories', query),
      deleteMemory: (id) => send('DELETE', `memories/${id}`),
      erase: (user) => send('DELETE', `users/${encodeURIComponent(user)}`),
    },
    schedules: {
      create: (schedule) => send('POST', 'schedules', schedule),
      get: (id) => send('GET', `schedules/${id}`),
      list: (query) => page('schedules', query),
      delete: (id) => send('DELETE', `schedules/${id}`),
    },
    requests: {
      start: (agent, task) => send('POST', `agents/${encodeURIComponent(agent)}/tasks`, task),
      get: (id) => send('GET', `tasks/${id}`),
      forgetAgent: (agent) => send('DELETE', `agents/${encodeURIComponent(agent)}`),
    },
    pipelines: {
      save: (name, definition) => send('PUT', `pipelines/${name}`, definition as object),
      get: (name) => send('GET', `pipelines/${name}`),
      list: (query) => page('pipelines', query),
      delete: (name) => send('DELETE', `pipelines/${name}`),
      startRun: (name, run) => send('POST', `pipelines/${name}/runs`, run),
      getRun: (id) => send('GET', `runs/${id}`),
      listRuns: (query) => page('runs', query),
      cancelRun: (id) => send('POST', `runs/${id}/cancel`, {}),
      retryRun: (id) => send('POST', `runs/${id}/retry`, {}),
    },
    createChat: (chat) => send('POST', 'chats', chat),
    getChat: (id) => send('GET', `chats/${id}`),
    listChats: (query) => page('chats', query),
    deleteChat: (id) => send('DELETE', `chats/${id}`),
    async sendMessage(chat, message) {
      const path = `chats/${chat}/messages`;
      const { id, turnId } = await send<SentMessage>('POST', path, message);
      // A repeat with the same id has no second effect, and so only waits.
      const ended: SentMessage['ended'] = (signal) =>
        send('POST', `${path}?wait=true`, { ...message, id }, { signal, isLong: true });
      return { id, turnId, ended };
    },
    listMessages: (id, query) => page('messages', query, `chats/${id}/messages`),
    stopChat: async (id, stop) => (await send<{ turnId?: string }>('POST', `chats/${id}/stop`, stop)).turnId,
    rewindChat: (id, rewind) => send('POST', `chats/${id}/rewind`, rewind),
    forkChat: (id, fork) => send('POST', `chats/${id}/fork`, fork),
    startJob: (job) => send('POST', 'jobs', job),
    getJob: (id) => send('GET', `jobs/${id}`),
    listJobs: (query) => page('jobs', query),
    answerJob: (id, answer) => send('POST', `jobs/${id}/answer`, answer),
    steerJob: (id, steer) => send('POST', `jobs/${id}/steer`, steer),
    cancelJob: (id) => send('POST', `jobs/${id}/cancel`, {}),
    notify: (agent, notification) => send('POST', `agents/${encodeURIComponent(agent)}/notify`, notification),
    getValue: (ref) => send('GET', `values/${ref}`),
    follow: (kind, id, followOptions) => followStream(locate, `/v1/${kind}s/${id}/events`, followOptions),
  };
}

function queryOf(filter: object): URLSearchParams {
  return new URLSearchParams(Object.entries(filter).filter(([, value]) => value !== undefined));
}

async function downloadExport(server: Server, id: string): Promise<AsyncIterable<string>> {
  const response = await open(server, { method: 'GET', path: `/v1/chats/${id}/export` });
  if (!response.headers['content-type']?.startsWith('application/json')) throw foreign(server, response);
  return contentOf(server, response.setEncoding('utf8'), 'export', 'chat');
}

async function downloadFile(server: Server, id: string): Promise<AsyncIterable<Uint8Array>> {
  return contentOf(server, await open(server, { method: 'GET', path: `/v1/files/${id}` }), 'download', 'file');
}

async function* contentOf<Piece>(
  server: Server,
  response: IncomingMessage,
  what: string,
  source: string,
): AsyncGenerator<Piece> {
  // No idle timeout: the output may be piped to a pager, which can stop reading for any length of time.
  response.socket?.setTimeout(0);
  try {
    yield* response;
  } catch (cause) {
    const problem = `The ${what} from ${server.url} broke off, and is incomplete`;
    throw new EvercrewError(
      'UNAVAILABLE',
      `${problem}: the server or its store went away, or the ${source} was deleted.`,
      { cause },
    );
  }
}
