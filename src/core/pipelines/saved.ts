/** The saved pipelines. */

import { type Caller, OPERATOR } from '../../protocol/caller.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import type { PipelineDefinition } from '../../protocol/pipeline.ts';
import { findCycle } from '../../protocol/pipeline-graph.ts';
import { pack, packOptional, unpack } from '../../store/packed.ts';
import type { Db, Tx } from '../../store/store.ts';

export async function findDefinition(db: Db, name: string): Promise<PipelineDefinition | undefined> {
  return unpack(
    (await db.selectFrom('pipelines').select('definition').where('name', '=', name).executeTakeFirst())?.definition,
  );
}

export async function getDefinition(db: Db, name: string, caller: Caller = OPERATOR): Promise<PipelineDefinition> {
  const definition = await findDefinition(db, name);
  if (definition && (caller.operator || definition.access === 'users')) return definition;
  throw new EvercrewError('NOT_FOUND', `There is no pipeline "${name}".`);
}

/** The other pipelines that one can reach: from `known` where it has them, else as they are saved, if they are. */
export async function reachableFrom(
  db: Db,
  root: PipelineDefinition,
  known: PipelineDefinition[] = [],
): Promise<PipelineDefinition[]> {
  const found = new Map([[root.name, root]]);
  for (const definition of found.values()) {
    for (const name of nestedIn(definition)) {
      const nested = found.get(name) ?? known.find((each) => each.name === name) ?? (await findDefinition(db, name));
      if (nested) found.set(name, nested);
    }
  }
  return [...found.values()].slice(1);
}

export async function savePipeline(tx: Tx, definition: PipelineDefinition): Promise<void> {
  const { name, steps } = definition;
  const all = new Map(
    [definition, ...(await reachableFrom(tx.db, definition))].map((each) => [each.name, nestedIn(each)]),
  );
  const cycle = findCycle([name], (each) => all.get(each) ?? []);
  if (cycle) {
    const step = steps.find(({ pipeline }) => pipeline === cycle[1]);
    const problem = `Step "${step?.id}": "pipeline" makes the pipeline reach itself: ${cycle.join(' → ')}.`;
    throw new EvercrewError('BAD_REQUEST', `The pipeline is not valid. ${problem}`);
  }

  const fields = {
    definition: pack(definition),
    is_for_users: definition.access === 'users' ? (1 as const) : (0 as const),
    updated_at: tx.now,
    schedule_error: null,
  };
  await tx.db
    .insertInto('pipelines')
    .values({ name, revision: 1, synced: definition.schedule ? 0 : 1, ...fields })
    .onConflict((conflict) =>
      conflict.column('name').doUpdateSet((eb) => ({ ...fields, revision: eb('pipelines.revision', '+', 1) })),
    )
    .execute();
}

/** Its runs stay, and those under way go on. */
export async function deletePipeline({ db }: Tx, name: string): Promise<void> {
  await getDefinition(db, name);
  await db
    .updateTable('pipelines')
    .set((eb) => ({ definition: null, revision: eb('revision', '+', 1) }))
    .where('name', '=', name)
    .execute();
}

function nestedIn({ steps }: PipelineDefinition): string[] {
  return [...new Set(steps.flatMap(({ pipeline }) => pipeline ?? []))];
}

/** The pipelines whose schedule in Temporal is behind their definition, or all of them. */
export function pipelinesToSync(db: Db, { isAll }: { isAll: boolean }) {
  const all = db.selectFrom('pipelines').select(['name', 'revision', 'synced', 'definition']);
  return (isAll ? all : all.whereRef('synced', '<', 'revision')).execute();
}

/** A deleted pipeline keeps its row until its schedule is gone from Temporal too. `error` is why Temporal refused it. */
export async function markSynced({ db }: Tx, name: string, revision: number, error: string | undefined): Promise<void> {
  await db
    .deleteFrom('pipelines')
    .where((eb) => eb.and({ name, revision }))
    .where('definition', 'is', null)
    .execute();
  await db
    .updateTable('pipelines')
    .set({ synced: revision, schedule_error: packOptional(error) })
    .where('name', '=', name)
    .execute();
}
