/** Starts the tries of a step's items, and reads their outcomes. */

import { EvercrewError } from '../../protocol/errors.ts';
import { asText, isRecord, type Json, type JsonObject } from '../../protocol/json.ts';
import { describeLimit } from '../../protocol/limits.ts';
import type { StepDefinition, StepResponse } from '../../protocol/pipeline.ts';
import { callOf } from '../../protocol/pipeline-graph.ts';
import { expand, follow, ITEM_ROOTS, rootOf } from '../../protocol/pipeline-template.ts';
import { MAX_TIMEOUT_MS, resultOf } from '../../protocol/swarm.ts';
import { unpack } from '../../store/packed.ts';
import { ownerOf, threadByNumber } from '../../store/rows.ts';
import type { Db, Tx } from '../../store/store.ts';
import type { Row, Thread } from '../../store/tables.ts';
import type { Message } from '../mail/mail.ts';
import { getSwarmAgent } from '../swarm/agents.ts';
import { type Callee, openRequest } from '../swarm/requests.ts';
import type { Sender } from '../swarm/rights.ts';
import { route } from '../swarm/routing.ts';
import { generateId } from '../threads/ids.ts';
import { getDefinition } from './saved.ts';
import { createRun, reopenRun } from './start.ts';
import { runRow, runStatusOf } from './steps.ts';
import { assertSize } from './values.ts';

/** Only the operator can save a pipeline, so its steps may ask anyone. */
const UNRESTRICTED: Sender = { n: 0, name: '', base: '', rights: {}, rightsOf: () => ({}) };

export type TryOutcome = { response: StepResponse } | { error: string; isFinal?: boolean };

type Item = Pick<Row<'run_items'>, 'idx' | 'item' | 'child'>;

/** Fills in a step's templates for one item, and says how large the result is. */
export function callFor(tx: Tx, step: StepDefinition, bindings: Map<string, Json>, { idx, item }: Item) {
  const own: JsonObject = { item: unpack(item), index: idx };
  const valueAt = (path: string) =>
    ITEM_ROOTS.includes(rootOf(path)) ? follow(own[rootOf(path)] ?? null, path) : bindings.get(path);
  const call = expand(callOf(step), valueAt) as JsonObject;
  const bytes = Buffer.byteLength(JSON.stringify(call));
  assertSize(tx.limits, 'What the step sends', bytes);
  for (const [field, name] of Object.entries({
    agent: call.agent,
    capability: call.capability,
    'message.type': isRecord(call.message) ? call.message.type : undefined,
  })) {
    if (name !== undefined && typeof name !== 'string')
      throw new EvercrewError('BAD_REQUEST', `"${field}" came out as something other than text.`);
  }
  return { call, bytes };
}

/** Admits one try, and returns its thread. The run's workflow then starts that as its child. */
export async function startTry(
  tx: Tx,
  run: Thread,
  step: StepDefinition,
  item: Item,
  call: JsonObject,
): Promise<number> {
  const index = step.forEach === undefined ? undefined : item.idx;
  const label = [run.id.slice(0, 100), step.id, index].filter((part) => part !== undefined).join('/');
  if (step.pipeline !== undefined)
    return startNested(tx, run, step.pipeline, item, label, call.input === undefined ? {} : call.input);

  const id = generateId('step');
  const request = await openRequest(tx, {
    id,
    content: null,
    // The run enforces the step's timeout itself, because it pauses that timeout while a job waits.
    terms: { timeoutMs: MAX_TIMEOUT_MS },
    chain: [],
    launcher: { parent: run.n, label },
    owner: await ownerOf(tx.db, run),
    output: step.output === undefined ? undefined : { schema: step.output as JsonObject },
    origin: { runId: run.id, stepId: step.id, ...(index !== undefined && { index }) },
    callee: () => calleeOf(tx, call, { id, sender: run.agent, timestamp: tx.now }),
  });
  return request.n;
}

async function calleeOf(
  tx: Tx,
  call: JsonObject,
  stamp: Pick<Message, 'id' | 'sender' | 'timestamp'>,
): Promise<Callee> {
  const { agent, capability, message, task = null } = call;
  const to =
    typeof agent === 'string'
      ? { one: await getSwarmAgent(tx, agent) }
      : await route(tx, UNRESTRICTED, { type: '', capability: String(capability) });
  if (isRecord(message)) return { ...to, message: { ...(message as unknown as Message), ...stamp } };
  if ('one' in to && to.one.kind === 'hosted') return { ...to, taskData: asText(task) };
  return { ...to, taskData: isRecord(task) ? task : { task } };
}

/** A nested run that has been tried before goes on from where it failed. */
async function startNested(
  tx: Tx,
  run: Thread,
  pipeline: string,
  item: Item,
  label: string,
  input: Json,
): Promise<number> {
  const { db, limits } = tx;
  const earlier = await threadByNumber(db, item.child);
  if (earlier) {
    tx.reach.lockAll();
    if ((await runStatusOf(db, earlier.n)) !== 'completed') await reopenRun(tx, earlier, label);
    return earlier.n;
  }
  const { depth, nested } = await runRow(db, run.n).select(['depth', 'nested']).executeTakeFirstOrThrow();
  if (depth >= limits.maxHops)
    throw new EvercrewError('LOOP_DETECTED', `Runs are nested deeper than ${describeLimit(limits, 'maxHops')}.`);
  const known = unpack(nested);
  const definition = known.find(({ name }) => name === pipeline) ?? (await getDefinition(db, pipeline));
  const within = { launcher: { parent: run.n, label }, depth: depth + 1, known };
  return (await createRun(tx, definition, { id: generateId('run'), input, within, ...(await ownerOf(db, run)) })).n;
}

/** A run's tries whose request or nested run has ended. */
export function endedTries(db: Db, run: number) {
  return db
    .selectFrom('run_items as item')
    .leftJoin('requests', 'requests.thread', 'child')
    .leftJoin('runs', 'runs.thread', 'child')
    .select(['position', 'idx', 'tries', 'child'])
    .where((eb) => eb.and({ run, 'item.status': 'running' }))
    .where((eb) => eb(eb.fn.coalesce('requests.status', 'runs.status', eb.val('gone')), '<>', 'running'))
    .orderBy('position')
    .orderBy('idx')
    .execute();
}

/** Someone who cancels a try does not want it tried again. */
export async function outcomeOfTry(db: Db, child: number | null): Promise<TryOutcome> {
  const request = await db
    .selectFrom('requests')
    .select(['status', 'reply', 'failure'])
    .where('thread', '=', child)
    .executeTakeFirst();
  if (request) {
    const reply = unpack(request.reply);
    if (reply) return { response: { ...reply, content: (resultOf(reply) ?? null) as Json } };
    return { error: unpack(request.failure)?.error ?? '', isFinal: request.status === 'cancelled' };
  }
  const run = await db
    .selectFrom('runs')
    .select(['status', 'pipeline', 'output', 'error'])
    .where('thread', '=', child)
    .executeTakeFirst();
  if (!run) return { error: 'Its request is too old, and has been forgotten.' };
  if (run.status === 'completed') return { response: { content: unpack(run.output) ?? null } };
  if (run.status === 'cancelled') return { error: `The run of "${run.pipeline}" was cancelled.`, isFinal: true };
  return { error: `In "${run.pipeline}": ${unpack(run.error)}` };
}

/** How much of an item a list shows. */
export const ITEM_CHARS = 200;
