import { nextTimes } from '../../common/cron/next-times.ts';
import type { Caller } from '../../protocol/caller.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import { present } from '../../protocol/json.ts';
import type { PipelineDefinition, PipelineInfo, RunInfo, StepInfo } from '../../protocol/pipeline.ts';
import type { Page, PageRequest, RequestStatus, WaitingFor } from '../../protocol/resources.ts';
import { unpack } from '../../store/packed.ts';
import { keysOf } from '../../store/page-keys.ts';
import { readPage } from '../../store/paging.ts';
import { lastEventOf, threadByNumber } from '../../store/rows.ts';
import type { Db, Reading } from '../../store/store.ts';
import type { Row } from '../../store/tables.ts';
import { describeRequest } from '../swarm/request-queries.ts';
import { totalUsageOf } from '../threads/total-usage.ts';
import { capacityWaitReason } from '../threads/waiting-for.ts';
import { runRow } from './steps.ts';

/** The columns of a step that `describeStep` needs, but for its response. */
export const STEP_COLUMNS = [
  'run',
  'position',
  'id',
  'status',
  'total',
  'completed',
  'failed',
  'started_at',
  'ended_at',
  'error',
] as const;

export async function describeRun(reading: Reading, n: number): Promise<RunInfo> {
  const { db } = reading;
  const run = await runRow(db, n).select(['input', 'output', 'error']).executeTakeFirstOrThrow();
  const rows = db.selectFrom('run_steps').select(STEP_COLUMNS).select('response').where('run', '=', n);
  const steps: [string, StepInfo][] = [];
  for (const step of await rows.orderBy('position').execute()) steps.push([step.id, await describeStep(reading, step)]);
  return {
    ...(await describeRunHead(db, n)),
    ...present({ error: unpack(run.error) }),
    lastEventId: await lastEventOf(db, { kind: 'run', n }),
    totalUsage: await totalUsageOf(db, n),
    input: unpack(run.input),
    steps: Object.fromEntries(steps),
    ...(run.output && { output: unpack(run.output) }),
  };
}

/** What a run's full description and its summary have in common. */
export async function describeRunHead(db: Db, n: number) {
  const run = await runRow(db, n)
    .innerJoin('threads', 'n', 'thread')
    .select(['id', 'pipeline', 'runs.user_id', 'workflow_id', 'status', 'created_at', 'ended_at', 'parent'])
    .executeTakeFirstOrThrow();
  return {
    id: run.id,
    pipeline: run.pipeline,
    workflowId: run.workflow_id,
    status: run.status,
    createdAt: run.created_at,
    ...present({ waitingFor: run.status === 'running' ? await capacityWaitReason(db, n) : undefined }),
    ...present({ user: run.user_id, completedAt: run.ended_at, parentId: (await threadByNumber(db, run.parent))?.id }),
  };
}

export async function describeStep(
  reading: Reading,
  step: Omit<Row<'run_steps'>, 'needs' | 'definition' | 'bindings'>,
): Promise<StepInfo> {
  const { db } = reading;
  const { run, position, status, total, completed, failed } = step;
  const items = db
    .selectFrom('run_items')
    .select(['child', 'status', 'due_at', 'error'])
    .where((eb) => eb.and({ run, position }));
  const only = total === null && status !== 'pending' ? await items.executeTakeFirst() : undefined;
  const child = await threadByNumber(db, only?.child ?? null);
  const request =
    child && (await db.selectFrom('requests').select('job').where('thread', '=', child.n).executeTakeFirst());

  async function waitReason(): Promise<WaitingFor | undefined> {
    const running = items.where('status', '=', 'running').limit(1);
    const paused = await running
      .select(['pauses', 'approvals', 'sleeps'])
      .whereRef('pauses', '>', 'sleeps')
      .executeTakeFirst();
    if (paused) return { reason: paused.approvals + paused.sleeps < paused.pauses ? 'answer' : 'approval' };
    const first = await threadByNumber(db, (await running.executeTakeFirst())?.child ?? null);
    if (first) return first.kind === 'request' ? (await describeRequest(reading, first.n)).waitingFor : undefined;
    const resting = await items.where('status', '=', 'resting').limit(1).executeTakeFirst();
    if (resting) return { reason: 'agent', detail: unpack(resting.error), retryAt: resting.due_at ?? undefined };
    return { reason: 'slot', detail: 'The run has as many tries under way as it may.' };
  }
  return {
    status,
    ...present({
      response: unpack(step.response),
      error: unpack(step.error),
      startedAt: step.started_at,
      completedAt: step.ended_at,
      progress: total === null ? undefined : { total, completed, failed },
      waitingFor: status === 'running' ? await waitReason() : undefined,
      workflowId: child?.workflow_id,
      jobId: (await threadByNumber(db, request?.job ?? null))?.id,
      runId: child?.kind === 'run' ? child.id : undefined,
    }),
  };
}

export interface RunFilter {
  pipeline?: string;
  status?: RequestStatus;
  user?: string;
}

export function listRuns(reading: Reading, request: PageRequest & RunFilter): Promise<Page<RunInfo>> {
  return readPage(request, runKeys(reading.db, request), (n) => describeRun(reading, n));
}

export function runKeys(db: Db, { pipeline, status, user }: RunFilter) {
  const runs = db.selectFrom('runs').where((eb) => eb.and({ pipeline, status, user_id: user }));
  return keysOf(runs, 'thread');
}

function savedPipelines(db: Db, caller: Caller) {
  const saved = db.selectFrom('pipelines').where('definition', 'is not', null);
  return caller.operator ? saved : saved.where('is_for_users', '=', 1);
}

function describePipeline(caller: Caller, row: Row<'pipelines'>): PipelineInfo {
  const definition = unpack(row.definition) as PipelineDefinition;
  const { schedule } = definition;
  const scheduleError = unpack(row.schedule_error);
  // A context is for skills, and may hold what users must not see.
  if (!caller.operator) delete schedule?.context;
  const times = schedule && !scheduleError ? nextTimes(schedule, Date.now()) : undefined;
  return { ...definition, updatedAt: row.updated_at, ...present({ scheduleError, nextTimes: times }) };
}

export function listPipelines({ db }: Reading, caller: Caller, request: PageRequest): Promise<Page<PipelineInfo>> {
  return readPage(request, keysOf(savedPipelines(db, caller), 'n'), async (n) =>
    describePipeline(caller, await savedPipelines(db, caller).selectAll().where('n', '=', n).executeTakeFirstOrThrow()),
  );
}

export async function getPipeline(db: Db, caller: Caller, name: string): Promise<PipelineInfo> {
  const row = await savedPipelines(db, caller).selectAll().where('name', '=', name).executeTakeFirst();
  if (!row) throw new EvercrewError('NOT_FOUND', `There is no pipeline "${name}".`);
  return describePipeline(caller, row);
}
