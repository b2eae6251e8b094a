/** Runs as a screen shows them: without their steps' responses, which can be megabytes each. */

import { isDeepStrictEqual } from 'node:util';
import { EvercrewError } from '../../protocol/errors.ts';
import { asText, present } from '../../protocol/json.ts';
import type { Page, PageRequest } from '../../protocol/resources.ts';
import { cut } from '../../protocol/text.ts';
import {
  type RunGraph,
  type RunSummary,
  type StepDetail,
  type StepItem,
  type StepNode,
  targetOf,
} from '../../protocol/views.ts';
import { unpack } from '../../store/packed.ts';
import { type KeyRange, readPage } from '../../store/paging.ts';
import { COUNT, threadByNumber } from '../../store/rows.ts';
import type { Db, Reading } from '../../store/store.ts';
import { columnPrefix, excerptOf, firstPrompt, PROSE_CHARS, VALUE_CHARS } from '../threads/previews.ts';
import { ITEM_CHARS } from './items.ts';
import { describeRunHead, describeStep, type RunFilter, runKeys, STEP_COLUMNS } from './queries.ts';
import { findDefinition } from './saved.ts';
import { runRow } from './steps.ts';

export function listRunSummaries({ db }: Reading, request: PageRequest & RunFilter): Promise<Page<RunSummary>> {
  return readPage(request, runKeys(db, request), (n) => summarizeRun(db, n));
}

async function summarizeRun(db: Db, n: number): Promise<RunSummary> {
  const { error } = await runRow(db, n)
    .select(columnPrefix('error', VALUE_CHARS).as('error'))
    .executeTakeFirstOrThrow();
  const counts = await db
    .selectFrom('run_steps')
    .select(['status', 'failed', COUNT])
    .where('run', '=', n)
    .groupBy(['status', 'failed'])
    .execute();
  const sum = (rows: typeof counts) => rows.reduce((total, { count }) => total + count, 0);
  const done = counts.filter(({ status }) => status === 'completed' || status === 'skipped');
  const withFailures = sum(counts.filter(({ status, failed }) => status === 'failed' || failed > 0));
  return {
    ...(await describeRunHead(db, n)),
    stepCount: { total: sum(counts), done: sum(done), ...(withFailures > 0 && { withFailures }) },
    ...present({ error: error && excerptOf(error).text }),
  };
}

export async function describeGraph(reading: Reading, n: number): Promise<RunGraph> {
  const { db } = reading;
  const { input, output } = await runRow(db, n)
    .select([columnPrefix('input', PROSE_CHARS).as('input'), columnPrefix('output', PROSE_CHARS).as('output')])
    .executeTakeFirstOrThrow();
  const rows = await db
    .selectFrom('run_steps')
    .select([...STEP_COLUMNS, 'needs', 'definition'])
    .where('run', '=', n)
    .orderBy('position')
    .execute();
  const steps: StepNode[] = [];
  for (const row of rows) {
    const { error, ...step } = await describeStep(reading, { ...row, response: null });
    steps.push({
      ...step,
      ...present({ error: error && cut(error, VALUE_CHARS) }),
      id: row.id,
      needs: unpack(row.needs).flatMap((position) => rows[position]?.id ?? []),
      target: targetOf(unpack(row.definition)),
    });
  }
  const summary = await summarizeRun(db, n);
  const saved = await findDefinition(db, summary.pipeline);
  const isOutdated =
    saved &&
    !isDeepStrictEqual(
      saved.steps,
      rows.map(({ definition }) => unpack(definition)),
    );
  return {
    ...summary,
    input: excerptOf(input),
    ...(output !== null && { output: excerptOf(output) }),
    steps,
    ...(isOutdated && { isOutdated }),
  };
}

/** An item's key is one more than its index. */
export async function describeStepDetail(
  { db }: Reading,
  run: number,
  request: PageRequest & { step: string; status?: StepItem['status'] },
): Promise<StepDetail> {
  const step = await db
    .selectFrom('run_steps')
    .select(['position', 'response', columnPrefix('definition', PROSE_CHARS).as('definition')])
    .where((eb) => eb.and({ run, id: request.step }))
    .executeTakeFirst();
  if (!step) throw new EvercrewError('NOT_FOUND', `The run has no step ${JSON.stringify(cut(request.step, 200))}.`);
  const items = db
    .selectFrom('run_items')
    .where((eb) => eb.and({ run, position: step.position, status: request.status }));
  const content = unpack(step.response)?.content;

  const keysIn = async ({ beyond, after, order, limit }: KeyRange) => {
    // An integer column of Postgres cannot be compared with a larger number.
    const beyondIndex = items.select('idx').where('idx', beyond, Math.min(after, 2 ** 31) - 1);
    return (await beyondIndex.orderBy('idx', order).limit(limit).execute()).map(({ idx }) => idx + 1);
  };
  const page = await readPage(request, keysIn, async (key): Promise<StepItem> => {
    const row = await items
      .select(['status', 'tries', 'child', 'pauses', 'sleeps', 'label', columnPrefix('item', ITEM_CHARS).as('item')])
      .select([columnPrefix('error', VALUE_CHARS).as('error'), columnPrefix('response', VALUE_CHARS).as('response')])
      .where('idx', '=', key - 1)
      .executeTakeFirstOrThrow();
    const child = await threadByNumber(db, row.child);
    const asked = await db.selectFrom('requests').select('job').where('thread', '=', row.child).executeTakeFirst();
    // Format 1 has no labels, and a step that has completed no longer keeps its items.
    const label =
      row.label ??
      (row.item === 'null' ? asked?.job && (await firstPrompt(db, asked.job, 'task', ITEM_CHARS))?.text : row.item);
    const joined = Array.isArray(content) && row.status === 'completed' ? content[key - 1] : undefined;
    const result = joined === undefined ? row.response && contentIn(row.response) : cut(asText(joined), VALUE_CHARS);
    return {
      index: key - 1,
      status: row.status,
      tries: row.tries,
      label: excerptOf(label || null).text,
      ...present({
        error: row.error && excerptOf(row.error).text,
        needsPerson: (row.status === 'running' && row.pauses > row.sleeps) || undefined,
        jobId: (await threadByNumber(db, asked?.job ?? null))?.id,
        result,
        taskId: asked && child?.id,
        runId: child?.kind === 'run' ? child.id : undefined,
      }),
    };
  });
  const text = content === undefined ? undefined : asText(content);
  return {
    ...page,
    definition: excerptOf(step.definition),
    ...(text !== undefined && {
      response: { text: cut(text, PROSE_CHARS), ...(text.length > PROSE_CHARS && { isCut: true }) },
    }),
  };
}

/** From the start of an item's packed response. */
function contentIn(start: string): string {
  try {
    return asText(JSON.parse(start).content);
  } catch {
    return excerptOf(start.replace(/^\{"content":/, '')).text;
  }
}
