import type { EventEmitter } from 'node:events';
import { isRecord } from '../../protocol/json.ts';
import type { Frame } from '../../protocol/swarm.ts';
import type { Codec } from './codec.ts';
import type { Delivery } from './deliveries.ts';
import { describeFailure, SwarmError } from './errors.ts';
import type { Message, Task, TaskHandler } from './message.ts';
import type { MessageLog } from './message-log.ts';
import type { Sender } from './sender.ts';

interface HandlerParts {
  id: string;
  emitter: EventEmitter;
  codec: Codec;
  sender: Sender;
  log: MessageLog;
  report(error: unknown): void;
}

/** Passes a message to the user's listeners and task handlers. If they fail on a request, it replies with the error. */
export class Handlers {
  readonly #parts: HandlerParts;
  /** The default handler is under `undefined`. */
  readonly #tasks = new Map<string | undefined, TaskHandler>();

  constructor(parts: HandlerParts) {
    this.#parts = parts;
  }

  get isListening(): boolean {
    return this.#tasks.size > 0 || this.#parts.emitter.eventNames().some((name) => /^message(:|$)/.test(String(name)));
  }

  addTaskHandler(taskType: string | undefined, handler: unknown): void {
    if (typeof handler !== 'function') throw new SwarmError('SETUP', 'A task handler must be a function.');
    this.#tasks.set(taskType, handler as TaskHandler);
  }

  async handle(frame: Frame, delivery: Delivery): Promise<void> {
    const { emitter, codec, log } = this.#parts;
    const fail = (error: unknown) => this.#fail(frame, delivery, error);
    let message: Message;
    try {
      // Set first, so that a failure to decrypt is answered unsealed. The sender could not decrypt a sealed error
      // reply.
      delivery.isPlain = true;
      const opened = codec.open(frame);
      delivery.isPlain = opened === frame;
      log('received', opened);
      message = codec.decode(opened);
    } catch (error) {
      return fail(error);
    }

    const context = { signal: delivery.aborter.signal };
    const listeners = [...emitter.rawListeners('message'), ...emitter.rawListeners(`message:${message.type}`)];
    const calls = listeners.map((listener) => async () => listener.call(emitter, message, context));
    if (message.type === 'task.execute') calls.push(() => this.#runTask(message, delivery, listeners.length > 0));
    await Promise.all(calls.map((call) => call().catch(fail)));
  }

  async #runTask(message: Message, delivery: Delivery, hasListeners: boolean): Promise<void> {
    const { id, emitter, sender, report } = this.#parts;
    const { content } = message;
    // The server wraps a task's data as `{ taskId, data }`. In a task.execute that an agent wrote itself, the content
    // is the data.
    const data = isRecord(content) && 'taskId' in content && 'data' in content ? content.data : content;
    const fields = isRecord(data) ? data : {};
    const taskType = typeof fields.taskType === 'string' ? fields.taskType : undefined;
    const handler = this.#tasks.get(taskType) ?? this.#tasks.get(undefined);
    if (!handler) {
      if (hasListeners) return;
      const asked = taskType === undefined ? 'a task with no taskType' : `the taskType "${taskType}"`;
      const known = this.#tasks.size > 0 ? ` It has: ${[...this.#tasks.keys()].join(', ')}.` : '';
      throw new SwarmError('NO_HANDLER', `"${id}" has no handler for ${asked}.${known}`);
    }

    const { signal } = delivery.aborter;
    const result = await handler.call(emitter, { data, ...fields } as Task, { signal, message });
    if (signal.aborted || delivery.isAnswered) return;
    sender.send({ type: 'task.result', requestId: message.id, content: result ?? null }).catch(report);
  }

  #fail({ type, id }: Frame, delivery: Delivery, error: unknown): void {
    const { sender, report } = this.#parts;
    if (delivery.aborter.signal.aborted) return;
    const isTask = type === 'task.execute';
    if ((isTask || delivery.attempt !== undefined) && !delivery.isAnswered) {
      try {
        const failure = { type: isTask ? 'task.error' : 'error.response', content: describeFailure(error) };
        sender.send({ ...failure, requestId: id }).catch(report);
      } catch (unsent) {
        report(unsent);
      }
    }
    report(error);
  }
}
