/// <reference types="node" preserve="true" />
import { EventEmitter } from 'node:events';
import { messageOf } from '../../protocol/errors.ts';
import { SwarmError } from './errors.ts';
import type { Logger } from './logger.ts';
import type { MessageListener } from './message.ts';
import { trackPromise } from './tracked-promise.ts';

type AnyListener = (...args: never[]) => unknown;

/** `on` and its like, typed for the swarm's events. A subclass may emit any others. */
interface Subscribe<Self> {
  <Content = unknown>(event: 'message' | `message:${string}`, listener: MessageListener<Content>): Self;
  (event: 'error', listener: (error: Error & { code?: string }) => unknown): Self;
  (event: 'connected' | 'disconnected', listener: () => unknown): Self;
  (event: string | symbol, listener: AnyListener): Self;
}

/** An emitter on which an `error` with no listener is logged, not thrown. */
export class SwarmEmitter extends EventEmitter {
  declare on: Subscribe<this>;
  declare once: Subscribe<this>;
  logger: Logger;

  constructor(logger: Logger) {
    super();
    this.logger = logger;
  }

  override emit(event: string | symbol, ...args: unknown[]): boolean {
    if (event !== 'error' || this.listenerCount(event) > 0) return super.emit(event, ...args);
    log(this, args[0]);
    return false;
  }
}

/** Emits one of the SDK's own events. What a listener throws is logged, and stops nothing. */
export function emitSafely(emitter: SwarmEmitter, event: 'connected' | 'disconnected' | 'error', ...args: unknown[]) {
  const listeners = emitter.rawListeners(event);
  const calls = listeners.map((listener) => async () => listener.apply(emitter, args));
  if (listeners.length === 0) calls.push(async () => emitter.emit(event, ...args));
  for (const call of calls)
    call().catch((error) => console.error(`evercrew: a listener for "${event}" failed:`, error));
}

let isReporting = false;

export function report(emitter: SwarmEmitter, thrown: unknown): void {
  isReporting = true;
  emitSafely(emitter, 'error', thrown instanceof Error ? thrown : new Error(messageOf(thrown), { cause: thrown }));
  isReporting = false;
}

/**
 * Starts a call whose failure is reported if nothing awaits it. That of a call made by an `error` listener is only
 * logged, or a listener that sends an alert would loop for ever once sending fails.
 */
export function reportIfUnawaited<T>(emitter: SwarmEmitter, call: () => Promise<T>): Promise<T> {
  const onUnhandled = isReporting ? log : report;
  return trackPromise(call, (error) => onUnhandled(emitter, error));
}

function log({ logger }: SwarmEmitter, error: unknown): void {
  logger.error(error instanceof SwarmError ? `${error.message} (${error.code})` : error);
}
