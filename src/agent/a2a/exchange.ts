/** One message to an outside A2A agent, followed until its task ends or asks a question. */

import { setTimeout as sleep } from 'node:timers/promises';
import { type Message, type Part, SendMessageRequest, type Task, TaskState } from '@a2a-js/sdk';
import type { Client } from '@a2a-js/sdk/client';
import { TaskNotFoundError } from '@a2a-js/sdk/errors';
import { redactor } from '../../common/redact.ts';
import { backoffMs } from '../../common/retry.ts';
import { EvercrewError, messageOf } from '../../protocol/errors.ts';
import { MAX_FILE_NAME_CHARS } from '../../protocol/limits.ts';
import { parse } from '../../protocol/schemas/parse.ts';
import { cut, joinTexts } from '../../protocol/text.ts';
import type { RelayedMessage, RelayedReply } from '../relay.ts';
import { SkillTimeout } from '../skills/run-skill.ts';
import type { SkillContext } from '../skills/skill.ts';
import { connect, fetchWith } from './connect.ts';
import { type A2ASettings, HeaderValues } from './options.ts';

const POLLING = { firstMs: 50, maxMs: 5000 };
/** How long an agent that has taken a task may be away. */
const PATIENCE_MS = 10 * 60_000;
const MAX_SENT_BYTES = 32 * 1024 * 1024;
const MIN_SECRET_CHARS = 8;
const FAILURES = new Map([
  [TaskState.TASK_STATE_FAILED, 'Its task failed.'],
  [TaskState.TASK_STATE_REJECTED, 'It rejected the task.'],
  [TaskState.TASK_STATE_CANCELED, 'Its task was cancelled.'],
]);

export async function exchange(
  settings: A2ASettings,
  message: RelayedMessage,
  call: SkillContext,
): Promise<RelayedReply> {
  const { headers: given = {}, name } = settings;
  const { user, context } = call;
  const headers = parse(
    HeaderValues,
    typeof given === 'function' ? await given({ user, context }) : given,
    `The headers of "${name}"`,
  );
  const secrets = Object.entries(headers).flatMap(([name, value]) =>
    /auth|key|token|secret|cookie/i.test(name) ? [value, value.replace(/^\w+ +/, '')] : [],
  );
  const redact = redactor([...secrets, ...settings.url.searchParams.values()], MIN_SECRET_CHARS);
  try {
    return await new Exchange(settings.url, fetchWith(headers), redact, call).run(message);
  } catch (error) {
    throw new Error(`The outside agent "${name}" gave no result. ${cut(redact(messageOf(error)))}`);
  }
}

class Exchange {
  readonly #url: URL;
  readonly #fetch: typeof fetch;
  readonly #redact: (text: string) => string;
  readonly #call: SkillContext;
  #client?: Client;
  #taskId?: string;

  constructor(url: URL, fetchImpl: typeof fetch, redact: (text: string) => string, call: SkillContext) {
    this.#url = url;
    this.#fetch = fetchImpl;
    this.#redact = redact;
    this.#call = call;
  }

  async run(message: RelayedMessage): Promise<RelayedReply> {
    const { signal, step } = this.#call;
    // After a crash, this finds the task again without sending anything.
    const sent = await step('send', async ({ idempotencyKey }) => {
      try {
        const reply = await this.#send(message, idempotencyKey);
        if ('messageId' in reply) return this.#replyOf(reply.parts, { contextId: reply.contextId });
        // A step that is aborted never returns, so this cannot wait until it has.
        this.#cancelOnAbort(reply.id);
        return (await this.#outcomeOf(reply, message)) ?? reply.id;
      } catch (error) {
        // A step's error is recorded.
        throw new Error(this.#redact(messageOf(error)));
      }
    });
    if (typeof sent !== 'string') return sent;

    this.#cancelOnAbort(sent);
    for (let polls = 0; ; polls++) {
      await sleep(backoffMs(polls, POLLING), undefined, { signal });
      const latest = await this.#ask(
        (client) => client.getTask({ id: sent, tenant: '', historyLength: 0 }, { signal }),
        PATIENCE_MS,
      );
      const outcome = await this.#outcomeOf(latest, message);
      if (outcome) return outcome;
    }
  }

  /** At a shutdown or a takeover the task must go on, since the call resumes. */
  #cancelOnAbort(id: string): void {
    if (this.#taskId === id) return;
    this.#taskId = id;
    const { signal } = this.#call;
    const cancel = () => {
      if (signal.reason instanceof SkillTimeout || signal.reason?.name === 'AbortError')
        this.#client?.cancelTask({ id, tenant: '', metadata: undefined }).catch(() => {});
    };
    if (signal.aborted) cancel();
    else signal.addEventListener('abort', cancel);
  }

  async #send({ text, files: ids, state }: RelayedMessage, messageId: string): Promise<Message | Task> {
    const files = (await this.#call.files.list()).filter(({ id }) => ids.includes(id));
    if (files.reduce((sum, { size }) => sum + size, 0) > MAX_SENT_BYTES)
      throw new Error(`At most ${MAX_SENT_BYTES} bytes of files can be sent to it at once.`);
    const parts: object[] = text ? [{ text }] : [];
    for (const { id, name: filename, type: mediaType } of files)
      parts.push({ raw: (await this.#call.files.read(id)).toString('base64'), filename, mediaType });

    const { contextId, taskId } = state;
    // In a chat, the task that asked may have ended since, or been forgotten, or been answered in a branch that is gone.
    const asking = taskId ? await this.#find(taskId) : undefined;
    const isAnswered = asking?.status?.state === TaskState.TASK_STATE_COMPLETED;
    if (asking && isAnswered && this.#call.attempt > 1) return asking;
    const isOpen = asking && !isAnswered && !FAILURES.has(asking.status?.state ?? 0);
    const request = SendMessageRequest.fromJSON({
      message: { messageId, contextId, taskId: isOpen ? taskId : undefined, role: 'ROLE_USER', parts },
      configuration: { returnImmediately: true, historyLength: 0 },
    });
    // With no signal, since a task whose id never came back could not be cancelled.
    return this.#ask((client) => client.sendMessage(request));
  }

  #find(id: string): Promise<Task | undefined> {
    return this.#ask((client) => client.getTask({ id, tenant: '', historyLength: 0 })).catch((error) =>
      error instanceof TaskNotFoundError ? undefined : Promise.reject(error),
    );
  }

  /** Asks again while the agent is unavailable, for up to `patienceMs`. */
  async #ask<T>(request: (client: Client) => Promise<T>, patienceMs = 60_000): Promise<T> {
    const { signal } = this.#call;
    const deadline = Date.now() + patienceMs;
    for (let tries = 0; ; tries++) {
      try {
        this.#client ??= await connect(this.#url, this.#fetch, signal);
        return await request(this.#client);
      } catch (error) {
        const isAway = error instanceof EvercrewError && error.code === 'UNAVAILABLE';
        if (!isAway || Date.now() >= deadline) throw error;
      }
      await sleep(backoffMs(tries, POLLING), undefined, { signal });
    }
  }

  /** There is none while the task is under way. */
  async #outcomeOf(
    { id: taskId, contextId, status, artifacts }: Task,
    sent: RelayedMessage,
  ): Promise<RelayedReply | undefined> {
    const { state = 0, message, timestamp } = status ?? {};
    const said = message?.parts ?? [];
    const failure = FAILURES.get(state);
    if (failure) throw new Error(joinTexts(failure, ...said.map(textOf)));
    if (state === TaskState.TASK_STATE_COMPLETED) {
      const parts = artifacts.flatMap((artifact) => joinChunks(artifact.parts));
      return this.#replyOf(parts.some(textOf) ? parts : [...said, ...parts], { contextId });
    }
    // An agent may show its last question for a moment after it has been answered.
    const asked = `${message?.messageId} ${timestamp}`;
    if (state !== TaskState.TASK_STATE_INPUT_REQUIRED || (asked === sent.state.asked && (message || timestamp)))
      return undefined;
    const question = await this.#replyOf(said, { contextId, taskId, asked });
    return { ...question, text: question.text || 'It needs more input, and has not said what.', isQuestion: true };
  }

  async #replyOf(parts: Part[], state: RelayedReply['state']): Promise<RelayedReply> {
    const texts: string[] = [];
    for (const part of parts) {
      const { content, mediaType, filename } = part;
      const name = cut(filename.replace(/[\p{Cc}\p{Cs}]/gu, ' ') || 'file', MAX_FILE_NAME_CHARS);
      const data =
        content?.$case === 'raw' ? content.value : content?.$case === 'url' && (await this.#download(content.value));
      if (data) await this.#call.files.save({ name, type: mediaType || undefined, data });
      else texts.push(content?.$case === 'url' ? `[A link to ${name}: ${content.value}]` : textOf(part));
    }
    return { text: this.#redact(joinTexts(...texts)), isQuestion: false, state };
  }

  /** Only from the server that the operator has named. */
  async #download(url: string): Promise<Uint8Array | undefined> {
    if (!URL.canParse(url) || new URL(url).origin !== this.#url.origin) return undefined;
    const response = await this.#ask(() => this.#fetch(url, { signal: this.#call.signal }));
    return response.ok ? new Uint8Array(await response.arrayBuffer()) : undefined;
  }
}

function textOf({ content }: Part): string {
  return content?.$case === 'text' ? content.value : content?.$case === 'data' ? JSON.stringify(content.value) : '';
}

/** An artifact that was streamed has a text part for each piece. */
function joinChunks(parts: Part[]): Part[] {
  const [first] = parts;
  if (!first || parts.some(({ content }) => content?.$case !== 'text')) return parts;
  return [{ ...first, content: { $case: 'text', value: parts.map(textOf).join('') } }];
}
