import { EvercrewError } from '../../protocol/errors.ts';
import { isRecord, type Json, type JsonObject, present } from '../../protocol/json.ts';
import { describeLimit, type Limits } from '../../protocol/limits.ts';
import { expand, follow, pathsIn, rootOf } from '../../protocol/pipeline-template.ts';
import { unpack } from '../../store/packed.ts';
import type { Db } from '../../store/store.ts';
import type { Thread } from '../../store/tables.ts';
import { runRow, type Step, stepRow } from './steps.ts';

/** What a run's templates can name. Each root is read when first needed, since it can be megabytes. */
export class Values {
  readonly #db: Db;
  readonly #run: Thread;
  readonly #steps: Step[];
  readonly #roots = new Map<string, Json>();

  constructor(db: Db, run: Thread, steps: Step[]) {
    this.#db = db;
    this.#run = run;
    this.#steps = steps;
  }

  async at(path: string): Promise<Json | undefined> {
    const root = rootOf(path);
    const step = this.#steps.find(({ id }) => id === root);
    if (step?.status === 'skipped') return path === `${root}.status` ? 'skipped' : null;
    if (!this.#roots.has(root)) this.#roots.set(root, await this.#read(step));
    const value = this.#roots.get(root) ?? null;
    // `output` is only short for a longer path. As a field, it would put the content twice into a whole step.
    const response = step && path !== root && isRecord(value) && value.response;
    return follow(isRecord(response) ? { ...(value as JsonObject), output: response.content ?? null } : value, path);
  }

  async expand(template: unknown): Promise<Json> {
    const values = new Map<string, Json | undefined>();
    for (const { path } of pathsIn(template)) values.set(path, await this.at(path));
    return expand(template, (path) => values.get(path));
  }

  async #read(step: Step | undefined): Promise<Json> {
    const db = this.#db;
    if (!step) return unpack((await runRow(db, this.#run.n).select('input').executeTakeFirstOrThrow()).input);
    const row = stepRow(db, this.#run, step).select(['status', 'error', 'response']);
    const { status, error, response } = await row.executeTakeFirstOrThrow();
    const reply = unpack(response);
    return {
      status,
      ...present({ error: unpack(error) }),
      ...(reply && { response: reply }),
    } as Json;
  }
}

export function assertSize(limits: Limits, what: string, bytes: number): void {
  if (bytes <= limits.maxStepBytes) return;
  throw new EvercrewError(
    'TOO_LARGE',
    `${what} has ${bytes} bytes, over the limit of ${describeLimit(limits, 'maxStepBytes')}.`,
  );
}
