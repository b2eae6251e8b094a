import { EventEmitter, on, once } from 'node:events';
import { get, type IncomingMessage } from 'node:http';
import { createParser } from 'eventsource-parser';
import type { ChatInfo, TurnEnd } from 'evercrew';
import { createClient } from 'evercrew/client';
import OpenAI from 'openai';
import type { Server } from '../scripts/harness/server.ts';
import { leanFetch } from '../src/common/http/request.ts';

/** What programs/model.js is told, and how many rounds of tools it then asks for. */
export interface Prompt {
  text: string;
  toolRounds: number;
}

/** It only ends a hang. */
const PATIENCE_MS = 300_000;

export const PLAIN: Prompt = { text: 'Hello', toolRounds: 0 };
export const ONE_TOOL_ROUND = toolRounds(1);

export function toolRounds(count: number, msPerCall = 0): Prompt {
  return { text: `call look_up ${count} ${msPerCall}`, toolRounds: count };
}

export interface Chat {
  /** For a contender that runs on Temporal. */
  workflowId?: string;
  /** `onText` is called when the reply's first text arrives, and perhaps for more of it. */
  takeTurn(prompt: Prompt, onText?: () => void): Promise<void>;
}

/** A way to chat with the model, such that one can be timed against another. Calling it opens a chat. */
export type Contender = () => Promise<Chat>;

/**
 * evercrew as a web client uses it: a POST for each message, and one event stream for each chat. The client shares the
 * machine, so like the peers' it is the lightest there is: `node:http`, not `fetch`.
 */
export function overHttp(server: Server, user?: string): Contender {
  const client = createClient({ url: server.url, fetch: leanFetch() });
  return async () => {
    const { id, workflowId } = await server.post<ChatInfo>('/v1/chats', { agent: 'bench', user });
    const request = get(`${server.url}/v1/chats/${id}/events`).on('error', () => {});
    const [stream] = (await once(request, 'response')) as [IncomingMessage];
    const news = new EventEmitter();
    const parser = createParser({ onEvent: ({ event, data }) => news.emit('event', event, JSON.parse(data)) });
    stream.setEncoding('utf8').on('data', parser.feed);
    stream.on('error', () => {}).on('close', () => news.emit('close'));

    return {
      workflowId,
      async takeTurn(prompt, onText) {
        const events = on(news, 'event', { close: ['close'], signal: AbortSignal.timeout(PATIENCE_MS) });
        const follow = async () => {
          let toolsRun = 0;
          for await (const [name, data] of events) {
            if (name === 'content') onText?.();
            if (name === 'toolResult' && data.ok) toolsRun++;
            if (name !== 'end') continue;
            assertCompleted(data);
            return assertToolsRun(prompt, toolsRun);
          }
          throw new Error('The event stream ended in the middle of a turn.');
        };
        await Promise.all([client.sendMessage(id, { text: prompt.text }), follow()]);
      },
    };
  };
}

export function assertToolsRun({ text, toolRounds }: Prompt, toolsRun: number): void {
  if (toolsRun !== toolRounds) throw new Error(`"${text}" ran ${toolsRun} tools.`);
}

export function assertCompleted({ status, error }: TurnEnd): void {
  if (status !== 'completed') throw new Error(`A measured turn ended as ${status}. ${error ?? ''}`);
}

export function openaiClient(baseURL: string): OpenAI {
  return new OpenAI({ baseURL, apiKey: 'none', organization: null, project: null, maxRetries: 0 });
}

/** The limit: a loop around the `openai` client that keeps its chat in memory and stores nothing. */
export function bareLoop(baseURL: string): Contender {
  const client = openaiClient(baseURL);
  const parameters = { type: 'object', properties: { key: { type: 'string' } } };
  const tools = [{ type: 'function' as const, function: { name: 'look_up', parameters } }];

  return async () => {
    const messages: OpenAI.ChatCompletionMessageParam[] = [{ role: 'system', content: 'Be brief.' }];

    const takeTurn: Chat['takeTurn'] = async ({ text }, onText = () => {}) => {
      messages.push({ role: 'user', content: text });
      for (;;) {
        const stream = client.chat.completions.stream({ model: 'instant', messages, tools });
        const reply = await stream.once('content', onText).finalMessage();
        messages.push(reply);
        if (!reply.tool_calls?.length) return;
        for (const { id } of reply.tool_calls) {
          messages.push({ role: 'tool', tool_call_id: id, content: '{"key":"a","value":1}' });
        }
      }
    };
    return { takeTurn };
  };
}
