import { pipelineSchema } from '../../core/pipelines/definition/json-schema.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import { DEFAULT_LIMITS } from '../../protocol/limits.ts';
import type { PipelineDefinition, PipelineInfo } from '../../protocol/pipeline.ts';
import { settingsFor, withClient } from '../client/connect.ts';
import { describeAge, describeNextTimes } from '../describe.ts';
import { EXIT } from '../exit.ts';
import { type Options, printListing } from '../listing/listing.ts';
import { DefinitionFile, type FileProblem } from '../pipelines/definition-file.ts';
import { print, printJson, printNote } from '../print.ts';
import { count, oneLine } from '../text.ts';

/** For `save`: the server may have other limits than this process, so it is left to enforce them. */
const NO_LIMITS = { ...DEFAULT_LIMITS, maxPipelineSteps: Number.POSITIVE_INFINITY, maxItems: Number.POSITIVE_INFINITY };

export function list(options: Options & { limit: number }): Promise<number> {
  return printListing<PipelineInfo>(options, {
    name: 'pipelines',
    read: (client, page) => client.pipelines.list(page),
    columns: {
      PIPELINE: ({ name }) => name,
      STEPS: ({ steps }) => String(steps.length),
      SCHEDULE: ({ schedule, scheduleError }) => (scheduleError ? 'refused' : oneLine(schedule?.cron ?? '-')),
      NEXT: ({ nextTimes = [], schedule }) => describeNextTimes(nextTimes, schedule?.timezone)[0] ?? '-',
      SAVED: ({ updatedAt }) => describeAge(updatedAt),
      DESCRIPTION: ({ description = '' }) => oneLine(description, 60),
    },
  });
}

export async function check(path: string, options: Options): Promise<number> {
  const file = new DefinitionFile(path);
  const problems = file.problems(settingsFor(options).limits);
  if (problems.length > 0) return refuse(problems, options);
  if (options.json) printJson({ problems, definition: file.definition });
  else print(`${path} is valid: ${summarize(file.definition)}.`);
  return EXIT.ok;
}

export async function save(path: string, options: Options): Promise<number> {
  const file = new DefinitionFile(path);
  const problems = file.problems(NO_LIMITS);
  if (problems.length > 0) return refuse(problems, options);

  let saved: PipelineInfo;
  try {
    saved = await withClient(options, (client) => client.pipelines.save(file.definition.name, file.definition));
  } catch (error) {
    if (!(error instanceof EvercrewError) || !['BAD_REQUEST', 'TOO_LARGE'].includes(error.code)) throw error;
    const refused = file.problemsIn(error.message);
    if (refused.length > 0) return refuse(refused, options);
    throw new EvercrewError(error.code, `${path}: ${error.message}`);
  }
  if (options.json) printJson(saved);
  else print(`Saved ${summarize(saved)}.`);
  if (!saved.scheduleError) return EXIT.ok;
  const message = `Temporal refuses the "schedule", so it will not run: ${saved.scheduleError.replace(/\.$/, '')}`;
  return refuse([file.locate({ path: ['schedule'], message })], {});
}

export async function remove(name: string, options: Options): Promise<number> {
  await withClient(options, (client) => client.pipelines.delete(name));
  if (options.json) printJson({ name, deleted: true });
  else print(`Deleted ${name}.`);
  return EXIT.ok;
}

export async function schema(): Promise<number> {
  print(JSON.stringify(pipelineSchema(), null, 2));
  return EXIT.ok;
}

function refuse(problems: FileProblem[], { json }: Options): number {
  if (json) printJson({ problems });
  else for (const { file, line, message } of problems) printNote(`${file}, line ${line}: ${message}.`);
  return EXIT.failed;
}

function summarize({ name, steps }: PipelineDefinition): string {
  return `${name}, with ${count(steps.length, 'step')}`;
}
