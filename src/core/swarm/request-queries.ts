import { sql } from 'kysely';
import { EvercrewError } from '../../protocol/errors.ts';
import { type Json, present } from '../../protocol/json.ts';
import { ID_PATTERN } from '../../protocol/limits.ts';
import type { Page, PageRequest, RequestStatus, TaskInfo } from '../../protocol/resources.ts';
import { resultOf } from '../../protocol/swarm.ts';
import { pack, unpack } from '../../store/packed.ts';
import { keysOf } from '../../store/page-keys.ts';
import { readPage } from '../../store/paging.ts';
import { threadByNumber } from '../../store/rows.ts';
import type { Db, Reading, Store } from '../../store/store.ts';
import type { Row } from '../../store/tables.ts';
import { waitReasonOfRequest } from '../threads/waiting-for.ts';

export async function describeRequest(reading: Reading, n: number): Promise<TaskInfo> {
  const request = await reading.db
    .selectFrom('requests')
    .innerJoin('threads', 'n', 'thread')
    .selectAll('requests')
    .select(['id', 'agent', 'user_id', 'workflow_id', 'created_at'])
    .where('thread', '=', n)
    .executeTakeFirstOrThrow();
  const { error, code } = unpack(request.failure) ?? {};
  return {
    id: request.id,
    agent: request.agent || unpack(request.target).name,
    workflowId: request.workflow_id,
    status: request.status,
    createdAt: request.created_at,
    ...(request.reply && { result: (resultOf(unpack(request.reply)) ?? null) as Json }),
    ...present({
      user: request.user_id,
      task: unpack(request.task),
      completedAt: request.ended_at,
      error,
      code,
      jobId: (await threadByNumber(reading.db, request.job))?.id,
      waitingFor: request.status === 'running' ? await waitReasonOfRequest(reading, request) : undefined,
    }),
  };
}

/** `agent` is a hosted agent's id or a remote one's name. Calls of the `llm` service are left out. */
export function listRequests(
  reading: Reading,
  { agent, user, status, ...page }: PageRequest & { agent?: string; user?: string; status?: RequestStatus },
): Promise<Page<TaskInfo>> {
  let requests = reading.db
    .selectFrom('threads')
    .innerJoin('requests', 'thread', 'n')
    .where((eb) => eb.and({ kind: 'request', user_id: user, status }))
    .where('params', 'is', null);
  if (agent !== undefined) {
    const start = `{"name":${pack(agent)},`;
    const isRemote = sql<boolean>`agent = '' and substr(target, 1, length(cast(${start} as text))) = ${start}`;
    requests = requests.where((eb) => (ID_PATTERN.test(agent) ? eb.or([eb('agent', '=', agent), isRemote]) : isRemote));
  }
  return readPage(page, keysOf(requests, 'n'), (n) => describeRequest(reading, n));
}

/** Resolves once the request has its outcome. */
export function settledRequest(store: Store, n: number, signal?: AbortSignal): Promise<Row<'requests'>> {
  return store.until(
    [`ended:${n}`],
    async ({ db }) => {
      const request = await db.selectFrom('requests').selectAll().where('thread', '=', n).executeTakeFirst();
      if (!request) throw new EvercrewError('NOT_FOUND', 'The request is too old, and has been forgotten.');
      return request.status === 'running' ? undefined : request;
    },
    signal,
  );
}

/** The request that a job was started for, if any. */
export function requestOfJob(db: Db, job: number) {
  return db.selectFrom('requests').select(['thread', 'chain']).where('job', '=', job).executeTakeFirst();
}

export async function hasRequestEnded(db: Db, request: number): Promise<boolean> {
  const row = await db.selectFrom('requests').select('ended_at').where('thread', '=', request).executeTakeFirst();
  return typeof row?.ended_at === 'number';
}
