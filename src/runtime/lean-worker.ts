import { Worker, type WorkerOptions } from '@temporalio/worker';
import { withRuntimeOf } from './private-sdk-runtime.ts';

const NO_STACKS = '\nError.stackTraceLimit = undefined;';

/**
 * Temporal's worker, without two aids for debugging workflow code that have no option of their own.
 *
 * The limit of 5 s on workflow code is by the clock, so it also cuts off a process that was frozen in the middle of it,
 * and Node does not survive that. Any limit also costs a new thread for each call into the sandbox.
 *
 * For the UI's "Call Stack", the SDK takes a stack trace at every promise, which doubles the cost of workflow code.
 * `showStackTraceSources` brings stack traces back.
 */
export class LeanWorker extends Worker {
  static override create(options: WorkerOptions): Promise<Worker> {
    return withRuntimeOf(options.connection, () => Worker.create.call(LeanWorker, options));
  }

  protected static override createWorkflowCreator(
    ...[bundle, options, logger]: Parameters<typeof Worker.createWorkflowCreator>
  ) {
    return Worker.createWorkflowCreator(
      options.showStackTraceSources ? bundle : { ...bundle, code: bundle.code + NO_STACKS },
      { ...options, isolateExecutionTimeoutMs: undefined as unknown as number },
      logger,
    );
  }
}
