import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { text as readText } from 'node:stream/consumers';
import { Model } from '../../agent/models/model.ts';
import { warnOfIgnoredOptions } from '../../common/warnings.ts';
import { messageOf } from '../../protocol/errors.ts';
import { SCRIPTED_MODEL } from '../../protocol/resources.ts';
import { cut } from '../../protocol/text.ts';
import { faultIn, type ModelRequest, readRequest } from './model-request.ts';
import { fails, type ScriptedReply } from './replies.ts';
import { sendReply } from './wire.ts';

/** A string stands for `says(string)`. */
export type Responder = (request: ModelRequest) => ScriptedReply | string | Promise<ScriptedReply | string>;
export type Step = ScriptedReply | string | Responder;

/**
 * A list must be used up exactly, one step for each request; a function answers any number. A chat and its workers
 * call side by side, in no fixed order, so each can have a script of its own.
 */
export type Script = Step[] | Responder | { [From in ModelRequest['from']]?: Step[] | Responder };

const CALLERS = Object.keys({ chat: 0, worker: 0, summary: 0 } satisfies Record<ModelRequest['from'], 0>);

export interface ScriptedModel {
  /** For an agent's `model`. */
  readonly model: Model;
  /** For `OPENAI_BASE_URL`. */
  readonly baseURL: string;
  readonly requests: ModelRequest[];
  /** Throws if there was a call too many or too few, a step threw, or a request was malformed. */
  verify(): void;
  close(): Promise<void>;
}

/** Starts a stand-in for a model server on loopback. It does not keep the process alive. */
export async function scriptedModel(script: Script): Promise<ScriptedModel> {
  const isShared = typeof script === 'function' || Array.isArray(script);
  if (!isShared) warnOfIgnoredOptions('scriptedModel()', script, CALLERS);
  const parts = Object.entries(isShared ? { model: script } : script);
  const scripts = new Map(parts.map(([name, steps]) => [name, Array.isArray(steps) ? [...steps] : steps]));
  const requests: ModelRequest[] = [];
  const failures: Error[] = [];

  async function decide(request: ModelRequest): Promise<ScriptedReply> {
    const fault = faultIn(request);
    if (fault) throw new Error(`The scripted model got a malformed request. ${fault}`);
    const steps = scripts.get(isShared ? 'model' : request.from) ?? [];
    const step = Array.isArray(steps) ? steps.shift() : steps;
    if (step === undefined) {
      const last = JSON.stringify(cut(request.messages.at(-1)?.content ?? '', 200));
      throw new Error(`The scripted model got a call too many, from a ${request.from} whose last message was ${last}.`);
    }
    const reply = typeof step === 'function' ? await step(request) : step;
    return typeof reply === 'string' ? { text: reply } : reply;
  }

  async function respond(incoming: IncomingMessage, response: ServerResponse): Promise<void> {
    const text = await readText(incoming).catch(() => undefined);
    if (text === undefined) return;
    try {
      const request = readRequest(text, incoming.headers);
      // After a refusal the adapter tries `""` in place of `null`. That is the same call, and must not use up a step.
      if (request.messages.some(({ content, tool_calls }) => tool_calls && content === '')) {
        return await sendReply(response, fails(400, 'The content of a message is blank.'), { model: '', chars: 0 });
      }
      requests.push(request);
      request.isClosed = response.closed;
      response.once('close', () => {
        request.isClosed = true;
      });
      await sendReply(response, await decide(request), { model: String(request.body.model), chars: text.length });
    } catch (error) {
      failures.push(error instanceof Error ? error : new Error(messageOf(error)));
      // A 400 fails the turn at once, so that a test does not sit through retries.
      if (response.headersSent) response.destroy();
      else await sendReply(response, fails(400, messageOf(error)), { model: '', chars: 0 });
    }
  }

  const server = createServer((request, response) => void respond(request, response));
  server.on('connection', (socket) => socket.unref());
  // Never close an idle connection from this side: the client might be reusing it at that moment, and its request would
  // fail.
  server.keepAliveTimeout = 0;
  await once(server.listen(0, '127.0.0.1'), 'listening');
  server.unref();
  const baseURL = `http://127.0.0.1:${(server.address() as AddressInfo).port}/v1`;

  return {
    model: Model.OpenAI(SCRIPTED_MODEL, { baseURL }),
    baseURL,
    requests,
    verify() {
      if (failures[0]) throw failures[0];
      for (const [name, steps] of scripts) {
        if (!Array.isArray(steps) || steps.length === 0) continue;
        throw new Error(
          `The scripted model got too few calls: the ${name} script has ${steps.length} of its steps left.`,
        );
      }
    },
    async close() {
      server.close().closeAllConnections();
    },
  };
}
