import type { ChatInfo, TurnEnd } from 'evercrew';
import OpenAI from 'openai';
import { EventLog } from '../scripts/harness/events.ts';
import type { Server } from '../scripts/harness/server.ts';

/** Prompts that programs/model.js answers at once, or after one call of a skill. */
export const PLAIN = 'Hello';
export const ONE_TOOL_ROUND = 'call look_up';

/** Takes one turn in a chat. `onText` is called when the reply's first text arrives. */
export type TakeTurn = (prompt: string, onText?: () => void) => Promise<void>;

/** A way to chat with the model, such that one can be timed against another. Calling it opens a chat. */
export type Contender = () => Promise<TakeTurn>;

/** evercrew as a web client uses it: a POST for each message, and one event stream for each chat. */
export function overHttp(server: Server): Contender {
  return async () => {
    const path = `/v1/chats/${(await server.post<ChatInfo>('/v1/chats', { agent: 'bench' })).id}`;
    const log = new EventLog();
    await log.connect(`${server.url}${path}/events`);

    return async (text, onText) => {
      // The turn before has ended, so whatever comes from here on belongs to this one.
      log.events.length = 0;
      const [, , end] = await Promise.all([
        server.post(`${path}/messages`, { text }),
        log.find('content').then(onText),
        log.find('end'),
      ]);
      assertCompleted(end.data);
      const skillsRun = log.named('toolResult').filter(({ data }) => data.ok).length;
      if (skillsRun !== (text === ONE_TOOL_ROUND ? 1 : 0)) throw new Error(`"${text}" ran ${skillsRun} skills.`);
    };
  };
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

    return async (content, onText = () => {}) => {
      messages.push({ role: 'user', content });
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
  };
}
