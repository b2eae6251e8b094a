import type { Owner } from '../../protocol/caller.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import type { Json } from '../../protocol/json.ts';
import type { PipelineInfo, RunInfo } from '../../protocol/pipeline.ts';
import type { RequestStatus } from '../../protocol/resources.ts';
import { NewRun } from '../../protocol/schemas/input.ts';
import { parse } from '../../protocol/schemas/parse.ts';
import { cut } from '../../protocol/text.ts';
import type { Client } from '../client/client.ts';
import { flagsFor, withClient } from '../client/connect.ts';
import { unlessNotFound } from '../client/lookups.ts';
import { dataOf } from '../data-argument.ts';
import { describeAge, describeNextTimes, describeTime } from '../describe.ts';
import { EXIT } from '../exit.ts';
import { type Options, printListing } from '../listing/listing.ts';
import { COMMAND } from '../own-package.ts';
import { describeDetail, describeSpan } from '../pipelines/describe-step.ts';
import { inputRequestNote, openInputRequests } from '../pipelines/input-requests.ts';
import { watchRun } from '../pipelines/watch-run.ts';
import { print, printFields, printJson, printNote, printTable } from '../print.ts';
import { bold } from '../style.ts';
import { oneLine } from '../text.ts';

type WaitOptions = Options & { wait: boolean };

export function list(
  pipeline: string | undefined,
  options: Options & { limit: number; status?: RequestStatus; user?: string },
) {
  return printListing<RunInfo>(options, {
    name: 'runs',
    read: (client, page) =>
      client.pipelines.listRuns({ ...page, pipeline, status: options.status, user: options.user }),
    columns: {
      RUN: ({ id }) => id,
      PIPELINE: (run) => run.pipeline,
      STATUS: ({ status }) => status,
      STEPS({ steps }) {
        const all = Object.values(steps);
        return `${all.filter(({ status }) => status === 'completed' || status === 'skipped').length}/${all.length}`;
      },
      STARTED: ({ createdAt }) => describeAge(createdAt),
      ERROR: ({ error = '' }) => oneLine(error, 60),
    },
  });
}

export async function run(
  name: string,
  options: WaitOptions & Owner & { input?: string; id?: string },
): Promise<number> {
  const input = options.input === undefined ? undefined : await dataOf(options.input, 'The input');
  const request = parse(NewRun, { input, id: options.id, user: options.user, context: options.context }, 'The run');
  return reportRun(options, (client) => client.pipelines.startRun(name, request));
}

export function retry(id: string, options: WaitOptions): Promise<number> {
  return reportRun(options, (client) => client.pipelines.retryRun(id));
}

export function follow(id: string, options: Options): Promise<number> {
  return reportRun({ ...options, wait: true }, (client) => client.pipelines.getRun(id));
}

export async function cancel(id: string, options: Options): Promise<number> {
  const cancelled = await withClient(options, (client) => client.pipelines.cancelRun(id));
  if (options.json) printJson(cancelled);
  else print(`Cancelled ${id}.`);
  return EXIT.ok;
}

export function show(id: string, options: Options): Promise<number> {
  return withClient(options, async (client) => {
    const found =
      (await client.pipelines.getRun(id).catch(unlessNotFound)) ??
      (await client.pipelines.get(id).catch(unlessNotFound));
    if (!found) throw new EvercrewError('NOT_FOUND', `There is no run or pipeline "${id}".`);
    if (options.json) printJson(found);
    else if ('name' in found) printDefinition(found);
    else {
      printRun(found);
      for (const need of await openInputRequests(client, found)) printNote(`\n${inputRequestNote(need, options).text}`);
    }
    return EXIT.ok;
  });
}

/** Reports on the run that `obtain` returns. If it is waited for, its output is all that goes to standard output. */
function reportRun(options: WaitOptions, obtain: (client: Client) => Promise<RunInfo>): Promise<number> {
  return withClient(options, async (client, url) => {
    const accepted = await obtain(client);
    const { id, pipeline } = accepted;
    if (options.wait) printNote(`Run ${id} of ${pipeline}`);
    // On a data folder with no server, this process runs no worker, so there is nothing to wait for.
    const latest = options.wait && url ? await watchRun(client, accepted, options) : accepted;
    const { status, output = null, error, parentId } = latest;

    if (options.json) printJson(latest);
    else if (!options.wait) print(id);
    else if (status === 'completed') print(textOfValue(output));
    if (status === 'running' && !url)
      printNote(`No server is running. ${id} is kept, and goes on with "evercrew serve".`);
    if (!options.wait || status === 'completed') return EXIT.ok;
    if (status === 'running') return EXIT.unfinished;

    printNote(status === 'failed' ? `${id} failed. ${error}` : `${id} was cancelled.`);
    if (!parentId) printNote(`To go on from there: ${COMMAND} pipelines retry ${id}${flagsFor(options)}`);
    return EXIT.failed;
  });
}

/** As a file that `save` takes. */
function printDefinition({ updatedAt: _, scheduleError, nextTimes, ...definition }: PipelineInfo): void {
  print(JSON.stringify(definition, null, 2));
  if (nextTimes) printNote(`Next runs: ${describeNextTimes(nextTimes, definition.schedule?.timezone).join(', ')}`);
  if (scheduleError) printNote(`Temporal refuses the schedule: ${scheduleError}`);
}

function printRun(shown: RunInfo): void {
  printFields({
    Run: shown.id,
    Pipeline: shown.pipeline,
    User: shown.user,
    Status: shown.status,
    Parent: shown.parentId,
    Started: describeTime(shown.createdAt),
    Ended: shown.completedAt === undefined ? undefined : describeTime(shown.completedAt),
    Workflow: shown.workflowId,
    Input: cut(JSON.stringify(shown.input), 200),
    Error: shown.error,
  });
  print('');
  const rows = Object.entries(shown.steps).map(([id, step]) => {
    const detail = [step.runId ?? step.jobId, describeDetail(step)].filter(Boolean).join(' ');
    return [id, step.status, describeSpan(step), detail];
  });
  printTable([['STEP', 'STATUS', 'TIME', 'DETAIL'], ...rows]);
  if (shown.output === undefined) return;
  print('\nOutput', bold);
  print(textOfValue(shown.output));
}

function textOfValue(value: Json): string {
  return typeof value === 'string' ? value : JSON.stringify(value, null, 2);
}
