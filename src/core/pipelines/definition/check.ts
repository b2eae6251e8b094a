/** Finds what is wrong with a definition. It needs no server. */

import { outputSchemaProblem } from '../../../agent/output.ts';
import { EvercrewError } from '../../../protocol/errors.ts';
import type { JsonObject } from '../../../protocol/json.ts';
import { isRecord, nestsTooDeep } from '../../../protocol/json.ts';
import { describeLimit, type Limits, MAX_NESTING } from '../../../protocol/limits.ts';
import type { PipelineDefinition, StepDefinition } from '../../../protocol/pipeline.ts';
import { findCycle, needsOf, pathsOf } from '../../../protocol/pipeline-graph.ts';
import { ITEM_ROOTS, pathsIn, RESERVED_ROOTS, rootOf, wholePath } from '../../../protocol/pipeline-template.ts';
import { explain } from '../../../protocol/schemas/parse.ts';
import { isReservedType } from '../../../protocol/swarm.ts';
import { cut } from '../../../protocol/text.ts';
import { Definition } from './schema.ts';

const MAX_REPORTED_PROBLEMS = 10;

export interface Problem {
  /** Where in the definition. */
  path: PropertyKey[];
  /** Names the step and the field. */
  message: string;
}

type Fault = [path: PropertyKey[], text: string];

export function problemsOf(value: unknown, limits: Limits): Problem[] {
  return faultsOf(value, limits).map(([path, text]) => {
    const [top, index, ...rest] = path;
    const step =
      top === 'steps' && typeof index === 'number' && isRecord(value) ? (value.steps as unknown[])[index] : undefined;
    const field = step === undefined ? path : rest;
    const subject = field.length > 0 ? `"${cut(field.join('.'), 100)}"` : 'it';
    if (step === undefined) return { path, message: `${field.length > 0 ? subject : 'The definition'} ${text}` };
    const name = isRecord(step) && typeof step.id === 'string' ? JSON.stringify(cut(step.id, 100)) : Number(index) + 1;
    return { path, message: `Step ${name}: ${subject} ${text}` };
  });
}

export function checkDefinition(value: unknown, limits: Limits): PipelineDefinition {
  const problems = problemsOf(value, limits).map(({ message }) => `${message}.`);
  if (problems.length > 0)
    throw new EvercrewError(
      'BAD_REQUEST',
      `The pipeline is not valid. ${problems.slice(0, MAX_REPORTED_PROBLEMS).join(' ')}`,
    );
  const { $schema: _, ...definition } = value as PipelineDefinition & { $schema?: string };
  return definition;
}

function faultsOf(value: unknown, limits: Limits): Fault[] {
  if (!isShallowJson(value)) return [[[], `must be JSON, at most ${MAX_NESTING} levels deep`]];
  const bare = [...bareTemplatesIn(value)];
  if (bare.length > 0)
    return bare.map((place) => [place, "looks like a template without quotes. In YAML, write '{{…}}'"]);
  const { error } = Definition.safeParse(value, { error: explain });
  if (error) {
    return error.issues.map(({ path, message, ...issue }): Fault => {
      if (!('keys' in issue)) return [path, message];
      return [[...path, ...issue.keys.slice(0, 1)], `is no field ${message.slice(message.lastIndexOf('('))}`];
    });
  }
  const { name, steps, output } = value as PipelineDefinition;
  if (steps.length > limits.maxPipelineSteps)
    return [[['steps'], `has more than the limit of ${describeLimit(limits, 'maxPipelineSteps')}`]];

  const ids = new Set(steps.map(({ id }) => id));
  const firstUse = new Map(steps.map(({ id }, index) => [id, index] as const).reverse());
  const faults = [
    ...steps.flatMap((step, index) => {
      const own = [...shapeFaults(step, limits), ...referenceFaults(step, ids)];
      if (firstUse.get(step.id) !== index) own.push([['id'], 'is also that of an earlier step']);
      if (step.pipeline === name) own.push([['pipeline'], `makes the pipeline reach itself: ${name} → ${name}`]);
      return own.map(([path, text]): Fault => [['steps', index, ...path], text]);
    }),
    ...[...pathsIn(output, ['output'])].flatMap(({ path, place }) => pathFault(path, place, ids, false)),
  ];
  return faults.length > 0 ? faults : cycleIn(steps);
}

function* shapeFaults(step: StepDefinition, limits: Limits): Generator<Fault> {
  const has = (field: keyof StepDefinition) => step[field] !== undefined;
  const [target, second] = (['agent', 'capability', 'pipeline'] as const).filter(has);
  const [payload, extra] = (['message', 'task'] as const).filter(has);
  if (RESERVED_ROOTS.includes(step.id)) yield [['id'], 'has a meaning of its own in templates. Choose another'];
  if (!target) yield [[], 'has no target. Give it "agent", "capability" or "pipeline"'];
  if (second) yield [[second], `cannot go with "${target}"`];
  if (extra) yield [[extra], `cannot go with "${payload}"`];
  if (target === 'pipeline' && payload) yield [[payload], 'cannot go with "pipeline", which takes "input"'];
  if (target && target !== 'pipeline' && !payload) yield [[target], 'needs a "message" or a "task" beside it'];
  if (target && target !== 'pipeline' && has('input')) yield [['input'], 'goes only with "pipeline"'];
  if (target === 'pipeline' && has('output'))
    yield [['output'], 'cannot go with "pipeline". Give it to a step of that one'];
  const problem = has('output') && outputSchemaProblem(step.output as JsonObject);
  if (problem) yield [['output'], problem];
  if (has('concurrency') && !has('forEach')) yield [['concurrency'], 'goes only with "forEach"'];
  if (Array.isArray(step.forEach) && step.forEach.length > limits.maxItems) {
    yield [['forEach'], `has more than the limit of ${describeLimit(limits, 'maxItems')}`];
  }
  for (const field of ['forEach', 'when'] as const) {
    const text = step[field];
    if (typeof text === 'string' && wholePath(text) === undefined)
      yield [[field], 'must be one template and nothing else, such as "{{input.x}}"'];
  }
  for (const field of ['id', 'requestId', 'recipient', 'sender', '$swarm']) {
    if (step.message && field in step.message) yield [['message', field], 'is set by evercrew'];
  }
  if (step.message && isReservedType(step.message.type))
    yield [['message', 'type'], 'is one that only the server sends'];
}

function* referenceFaults(step: StepDefinition, ids: Set<string>): Generator<Fault> {
  for (const [index, id] of (step.dependsOn ?? []).entries()) {
    if (!ids.has(id)) yield [['dependsOn', index], `names ${JSON.stringify(cut(id, 100))}, which is no step`];
  }
  for (const { path, place } of pathsOf(step)) {
    yield* pathFault(path, place, ids, step.forEach !== undefined && place[0] !== 'forEach' && place[0] !== 'when');
  }
}

function pathFault(path: string, place: PropertyKey[], ids: Set<string>, hasItem: boolean): Fault[] {
  const [root = '', part] = path.split('.');
  const template = `has the template {{${cut(path, 100)}}}`;
  if (ITEM_ROOTS.includes(root)) return hasItem ? [] : [[place, `${template}, but there is no item here`]];
  if (root === 'input') return [];
  if (!ids.has(root))
    return [[place, `${template}, which starts with neither "input" nor a step. For plain braces, write \\{{`]];
  const isKnown = part === undefined || ['response', 'output', 'error', 'status'].includes(part);
  return isKnown ? [] : [[place, `${template}, but a step has only "response", "output", "error" and "status"`]];
}

/** YAML reads `{{a.b}}` without quotes as a map whose one key is a map. */
function* bareTemplatesIn(value: unknown, place: PropertyKey[] = []): Generator<PropertyKey[]> {
  if (typeof value !== 'object' || value === null) return;
  for (const [key, each] of Object.entries(value)) {
    if (each === null && /^\{ .* \}$/s.test(key)) yield place;
    yield* bareTemplatesIn(each, [...place, Array.isArray(value) ? Number(key) : key]);
  }
}

function cycleIn(steps: StepDefinition[]): Fault[] {
  const needs = new Map(steps.map((step) => [step.id, needsOf(step)]));
  const cycle = findCycle(needs.keys(), (id) => needs.get(id) ?? []);
  if (!cycle) return [];
  const index = steps.findIndex(({ id }) => id === cycle[0]);
  const step = steps[index] as StepDefinition;
  const field = pathsOf(step).find(({ path }) => rootOf(path) === cycle[1])?.place ?? ['dependsOn'];
  return [[['steps', index, ...field], `makes a cycle: ${cut(cycle.join(' → '), 300)}`]];
}

function isShallowJson(value: unknown): boolean {
  try {
    return !nestsTooDeep(JSON.stringify(value ?? null));
  } catch {
    return false;
  }
}
