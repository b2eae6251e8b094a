import { z } from 'zod';
import { describeUnauthorized, leanFetch } from '../../common/http/request.ts';
import { warnOfIgnoredOptions } from '../../common/warnings.ts';
import { generateId } from '../../core/threads/ids.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import type { PipelineDefinition, PipelineInfo, RunInfo } from '../../protocol/pipeline.ts';
import { Id } from '../../protocol/schemas/input.ts';
import { parse } from '../../protocol/schemas/parse.ts';
import { type Client, createClient } from '../client/client.ts';
import { retryWhileUnavailable } from '../client/retry.ts';
import { socketUrl, tokenOr } from './address.ts';
import { checked, SwarmError } from './errors.ts';
import { IN_PROCESS } from './in-process.ts';
import { type OrchestratorOptions, readClientOptions } from './options.ts';
import { toPlain } from './plain.ts';
import { toConnectionError } from './socket.ts';

export interface ExecuteOptions {
  /** The same pipeline and input under the same id run once, so a program that starts again can wait for its run. */
  id?: string;
  /** Stops the waiting. The run goes on. */
  signal?: AbortSignal;
}

const Named = z.looseObject({ name: Id });
const Execution = z.strictObject({ name: Id, id: Id.optional(), signal: z.instanceof(AbortSignal).optional() });

/** A run has ended without completing. `code` is `RUN_FAILED` or `RUN_CANCELLED`. */
export class RunError extends SwarmError {
  readonly run: RunInfo;

  constructor(run: RunInfo) {
    const isCancelled = run.status === 'cancelled';
    const outcome = isCancelled ? 'was cancelled.' : `failed. ${run.error}`;
    super(isCancelled ? 'RUN_CANCELLED' : 'RUN_FAILED', `Run "${run.id}" of "${run.pipeline}" ${outcome}`);
    this.run = run;
  }
}

/** Saves pipelines and runs them. It holds nothing open between calls, so there is nothing to connect or close. */
export class Orchestrator {
  readonly #client: Client;
  readonly #patienceMs: number;
  /** Settles once every definition given so far has been saved or refused. */
  #saving: Promise<unknown> = Promise.resolve();

  constructor(given: OrchestratorOptions = {}) {
    const { orchestratorUrl, token, security, connectTimeoutMs } = readClientOptions(given, 'The Orchestrator');
    if (new.target === Orchestrator)
      warnOfIgnoredOptions('The Orchestrator', given, ['orchestratorUrl', 'token', 'security', 'connectTimeoutMs']);
    const url = socketUrl(orchestratorUrl, '');
    if (url.protocol === IN_PROCESS)
      throw new SwarmError('SETUP', 'A MockOrchestrator runs no pipelines. Use a real server.');
    const server = { url: url.href.replace(/^ws/, 'http').replace(/\/$/, ''), token: tokenOr(token) };
    this.#client = createClient({
      ...server,
      fetch: leanFetch(security.ca),
      onError(error) {
        if (error.code === 'UNAUTHORIZED')
          throw new EvercrewError(error.code, describeUnauthorized(server.url, server.token));
        throw tlsFailureIn(error) ?? error;
      },
    });
    this.#patienceMs = connectTimeoutMs;
  }

  /** Saves a pipeline, in place of any with its name. */
  async registerWorkflow(definition: PipelineDefinition): Promise<PipelineInfo> {
    const { name } = checked('VALIDATION_ERROR', () => parse(Named, definition, 'The pipeline'));
    const body = toPlain(definition, 'The pipeline') as PipelineDefinition;
    const saved = this.#saving.then(() => this.#ask(() => this.#client.savePipeline(name, body)));
    this.#saving = saved.catch(() => {});
    return saved;
  }

  /** Resolves to the completed run, however long it takes and however often the server restarts. Else see `RunError`. */
  async executeWorkflow(name: string, input?: unknown, options: ExecuteOptions = {}): Promise<RunInfo> {
    const given = checked('VALIDATION_ERROR', () => parse(Execution, { ...options, name }, 'The run'));
    // With an id of its own, a start whose answer was lost is safe to repeat.
    const { id = generateId('run'), signal } = given;
    const body = { id, input: toPlain(input, 'The input') };
    await this.#saving;
    await this.#ask(() => this.#client.startRun(name, body, { signal }), signal);
    const waiting = { wait: true, signal, patienceMs: Number.POSITIVE_INFINITY };
    const run = await this.#ask(() => this.#client.getRun(id, waiting), signal);
    if (run.status !== 'completed') throw new RunError(run);
    return run;
  }

  async #ask<Reply>(attempt: () => Promise<Reply>, signal?: AbortSignal): Promise<Reply> {
    try {
      return await retryWhileUnavailable(attempt, { signal, patienceMs: this.#patienceMs });
    } catch (error) {
      signal?.throwIfAborted();
      if (!(error instanceof EvercrewError)) throw error;
      throw new SwarmError(error.code === 'BAD_REQUEST' ? 'VALIDATION_ERROR' : error.code, error.message, {
        cause: error.cause,
      });
    }
  }
}

/** Picks out a TLS failure, so that it is thrown at once instead of being retried. */
function tlsFailureIn({ cause }: Error): SwarmError | undefined {
  const failure = cause instanceof Error ? toConnectionError(cause) : undefined;
  return failure?.code === 'TLS_FAILED' ? failure : undefined;
}
