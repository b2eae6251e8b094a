/** Creates runs, and opens failed ones again. */

import type { Caller, Owner } from '../../protocol/caller.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import type { Json } from '../../protocol/json.ts';
import type { PipelineDefinition } from '../../protocol/pipeline.ts';
import { needsOf } from '../../protocol/pipeline-graph.ts';
import { pipelineAgent } from '../../protocol/temporal.ts';
import { pack, packOptional, unpack } from '../../store/packed.ts';
import { findThread } from '../../store/rows.ts';
import type { Tx } from '../../store/store.ts';
import type { Thread } from '../../store/tables.ts';
import { assertRoomInBacklog } from '../backlog/back-pressure.ts';
import { emitOwnEvent } from '../threads/events.ts';
import { assertOwnRepeat, fingerprintOf, generateId } from '../threads/ids.ts';
import { postOpening } from '../threads/inbox.ts';
import { createThread, generateWorkflowId, type Launcher } from '../threads/threads.ts';
import { ownerFor } from '../users/access.ts';
import { findDefinition, getDefinition, reachableFrom } from './saved.ts';
import { inChunks, runRow, setStepStatus, stepRow, stepsOf, updateItems, updateStep } from './steps.ts';
import { isRepeatedFiring } from './temporal-cron.ts';

export async function startRun(
  tx: Tx,
  caller: Caller,
  pipeline: string,
  request: Owner & { id?: string; input?: Json },
): Promise<Thread> {
  const { id = generateId('run'), input = {} } = request;
  const owner = ownerFor(caller, request);
  const fingerprint = fingerprintOf({ pipeline, input, context: request.context });
  const found = await findThread(tx.db, 'run', id);
  if (found) {
    assertOwnRepeat('run', id, found, fingerprint, owner.user);
    return found;
  }
  const definition = await getDefinition(tx.db, pipeline, caller);
  await assertRoomInBacklog(tx, owner.user ?? null);
  const run = await createRun(tx, definition, { id, input, fingerprint, ...owner });
  await postOpening(tx, run);
  return run;
}

/** For a workflow that a schedule has started. There is none if the schedule has been removed since. */
export async function createScheduledRun(tx: Tx, pipeline: string, workflowId: string): Promise<Thread | undefined> {
  const definition = await findDefinition(tx.db, pipeline);
  if (!definition?.schedule || isRepeatedFiring(definition.schedule, workflowId)) return undefined;
  return createRun(tx, definition, {
    id: generateId('run'),
    input: (definition.schedule.input ?? {}) as Json,
    context: definition.schedule.context as Json | undefined,
    workflowId,
  });
}

interface NewRun extends Owner {
  fingerprint?: string;
  id: string;
  input: Json;
  workflowId?: string;
  /** For a nested run: its parent, how deep it is, and the definitions that the parent started with. */
  within?: { launcher: Launcher; depth: number; known: PipelineDefinition[] };
}

export async function createRun(
  tx: Tx,
  definition: PipelineDefinition,
  { id, input, workflowId, within, user, context, fingerprint }: NewRun,
): Promise<Thread> {
  const { db } = tx;
  const { name: pipeline, steps, output } = definition;
  const run = await createThread(tx, {
    kind: 'run',
    id,
    agent: pipelineAgent(pipeline),
    fingerprint: fingerprint ?? fingerprintOf({ pipeline, input }),
    user,
    context,
    launcher: within?.launcher,
    ...(workflowId && { workflow_id: workflowId }),
  });
  await db
    .insertInto('runs')
    .values({
      thread: run.n,
      pipeline,
      user_id: run.user,
      status: 'running',
      depth: within?.depth ?? 0,
      is_reported: 0,
      output_template: packOptional(output as Json | undefined),
      input: pack(input),
      nested: pack(await reachableFrom(db, definition, within?.known)),
    })
    .execute();

  const positions = new Map(steps.map((step, position) => [step.id, position]));
  const rows = steps.map((step, position) => {
    const needs = pack(needsOf(step).map((need) => positions.get(need) as number));
    return { run: run.n, position, id: step.id, status: 'pending' as const, needs, definition: pack(step) };
  });
  await inChunks(rows, (some) => db.insertInto('run_steps').values(some).execute());
  await emitOwnEvent(tx, run, { name: 'RunStatusChanged', data: { runId: id, status: 'running' } });
  return run;
}

export async function retryRun(tx: Tx, caller: Caller, run: Thread): Promise<void> {
  const { status, pipeline } = await runRow(tx.db, run.n).select(['status', 'pipeline']).executeTakeFirstOrThrow();
  if (status !== 'failed' && status !== 'cancelled') {
    throw new EvercrewError(
      'CONFLICT',
      `Run "${run.id}" cannot be retried: it ${status === 'running' ? 'is' : 'has'} ${status}.`,
    );
  }
  if (run.parent !== null) {
    const parent = await tx.db.selectFrom('threads').select('id').where('n', '=', run.parent).executeTakeFirst();
    throw new EvercrewError('CONFLICT', `Run "${run.id}" is a step of run "${parent?.id}". Retry that one.`);
  }
  if (!caller.operator && (await findDefinition(tx.db, pipeline))?.access !== 'users')
    throw new EvercrewError('FORBIDDEN', `Only the operator may run the pipeline "${pipeline}".`);
  await reopenRun(tx, run, run.id);
  await postOpening(tx, run);
}

/** Makes all that did not finish ready to go again, under a new workflow: the last one may not have closed yet. */
export async function reopenRun(tx: Tx, run: Thread, label: string): Promise<void> {
  const { db } = tx;
  await db.insertInto('erasures').values({ workflow_id: run.workflow_id }).execute();
  await db
    .updateTable('threads')
    .set({ workflow_id: generateWorkflowId(tx, 'run', label), opened: 0 })
    .where('n', '=', run.n)
    .execute();
  await db
    .updateTable('runs')
    .set({ status: 'running', is_reported: 0, ended_at: null, error: null })
    .where('thread', '=', run.n)
    .execute();
  await emitOwnEvent(tx, run, { name: 'RunStatusChanged', data: { runId: run.id, status: 'running' } });

  for (const step of await stepsOf(db, run.n)) {
    if (step.status !== 'failed' && step.status !== 'cancelled') continue;
    const row = await stepRow(db, run, step).select(['definition', 'bindings']).executeTakeFirstOrThrow();
    // A step that failed with `onError: continue` is not run again, because later steps may have used its failure.
    const continuesOnError = unpack(row.definition).onError === 'continue';
    if (continuesOnError && step.status === 'failed') continue;
    await updateItems(db, run, step)
      .set({ status: 'pending', tries: 0, due_at: null, pauses: 0, approvals: 0, sleeps: 0, error: null })
      .where('status', 'not in', continuesOnError ? ['completed', 'failed'] : ['completed'])
      .execute();
    if (!continuesOnError) await updateStep(db, run, step).set({ failed: 0 }).execute();
    await setStepStatus(tx, run, step, row.bindings === null ? 'pending' : 'running');
  }
}
