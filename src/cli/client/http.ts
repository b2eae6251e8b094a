import { describeUnauthorized, leanFetch } from '../../common/http/request.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import type { PipelineDefinition } from '../../protocol/pipeline.ts';
import { createClient } from '../../sdk/client/client.ts';
import { type ApiError, UnreachableError } from '../../sdk/client/errors.ts';
import type { Client } from './client.ts';

const UNTRUSTED = /SELF_SIGNED|UNABLE_TO_(VERIFY|GET_ISSUER)/;

/** `locate` is asked before each request, since a data folder's server may come back on another port. */
export function httpClient(locate: () => string, token?: string): Client {
  const onError = (error: ApiError) => advise(error, locate(), token);
  const api = createClient({ url: locate, token, fetch: leanFetch(), onError });
  return {
    ...api,
    createChat: (chat) => api.createChat(chat),
    forkChat: (id, fork) => api.forkChat(id, fork),
    approvals: { list: api.listApprovals, get: api.getApproval, decide: api.decideApproval },
    files: {
      upload: ({ name, user, bytes }) => api.uploadFile({ name, data: streamOf(bytes) }, { user }),
      get: api.getFile,
      open: async (id) => ({
        info: await api.getFile(id),
        bytes: contentOf(await api.downloadFile(id), `download from ${locate()}`, 'file'),
      }),
    },
    maintenance: {
      prune: api.prune,
      backlog: api.getBacklog,
      exportChat: async (id) => decode(contentOf(await api.exportChat(id), `export from ${locate()}`, 'chat')),
    },
    users: {
      usage: api.getUsage,
      listMemories: api.listMemories,
      deleteMemory: api.deleteMemory,
      erase: api.deleteUser,
    },
    schedules: {
      create: api.createSchedule,
      get: api.getSchedule,
      list: api.listSchedules,
      delete: api.deleteSchedule,
    },
    requests: { start: api.startTask, get: api.getTask, list: api.listTasks, forgetAgent: api.forgetAgent },
    pipelines: {
      save: (name, definition) => api.savePipeline(name, definition as PipelineDefinition),
      get: api.getPipeline,
      list: api.listPipelines,
      delete: api.deletePipeline,
      startRun: api.startRun,
      getRun: api.getRun,
      listRuns: api.listRuns,
      cancelRun: api.cancelRun,
      retryRun: api.retryRun,
    },
    async sendMessage(chat, message) {
      const { id, turnId } = await api.sendMessage(chat, message);
      return { id, turnId, ended: (signal) => api.sendMessage(chat, { ...message, id }, { signal, wait: true }) };
    },
    stopChat: async (id, stop) => (await api.stopChat(id, stop)).turnId,
    follow: (kind, id, options) =>
      ({ chat: api.followChat, job: api.followJob, run: api.followRun })[kind](id, options),
  };
}

function advise(error: ApiError, url: string, token?: string): void {
  if (error.code === 'UNAUTHORIZED') throw new EvercrewError(error.code, describeUnauthorized(url, token));
  if (!(error instanceof UnreachableError)) return;
  const advice = UNTRUSTED.test(Object(error.cause).code)
    ? 'To trust its certificate, name the PEM file in NODE_EXTRA_CA_CERTS.'
    : 'Start a server with "evercrew serve", or check --url and EVERCREW_URL.';
  throw new EvercrewError(error.code, `${error.message} ${advice}`, { cause: error });
}

async function* streamOf(bytes: AsyncIterable<Uint8Array> | Iterable<Uint8Array>): AsyncGenerator<Uint8Array> {
  yield* bytes;
}

async function* decode(bytes: AsyncIterable<Uint8Array>): AsyncGenerator<string> {
  const decoder = new TextDecoder();
  for await (const piece of bytes) yield decoder.decode(piece, { stream: true });
}

async function* contentOf(bytes: AsyncIterable<Uint8Array>, what: string, source: string): AsyncGenerator<Uint8Array> {
  try {
    yield* bytes;
  } catch (cause) {
    const why = `the server or its store went away, or the ${source} was deleted`;
    throw new EvercrewError('UNAVAILABLE', `The ${what} broke off, and is incomplete: ${why}.`, { cause });
  }
}
