/** The AI SDK's UI message stream, for `useChat`. */
import { z } from 'zod';
import { messageOf } from '../../../protocol/errors.ts';
import { replyIdOf } from '../../../protocol/events.ts';
import { Paging } from '../../../protocol/schemas/input.ts';
import type { ChatAddress } from '../../../runtime/operations/conversations.ts';
import { type Call, ok, type Reply, type Route, route } from '../route.ts';
import { StreamWriter } from '../stream-writer.ts';
import { UiEncoder } from './encoder.ts';
import { messagesOf, metadataOf } from './parts.ts';
import { readSubmission, UiMessage, UiRequest } from './request.ts';

type Context = Pick<Call<unknown, unknown>, 'ops' | 'baseUrl' | 'signal'>;

const Turns = z.object({
  limit: Paging.shape.limit.describe('How many of the latest turns. Default: 100.'),
  after: Paging.shape.after,
});
const History = z.object({
  messages: z.array(UiMessage),
  isStreaming: z.boolean().describe('A reply is under way. It is not among the messages, and the stream route has it.'),
  next: z.string().optional().describe('Pass as `after` for the turns before these.'),
});

/** The events after which an idle client has something new to show. */
const NEWS = /^(start|end|rewind|WorkerStatusChanged|Approval\w+)$/;

export const UI_ROUTES: Route[] = [
  route({
    method: 'post',
    path: '/v1/agents/:agent/ui',
    name: 'sendUiMessage',
    summary: "Send, edit or regenerate a message, or decide an approval, in the AI SDK's format",
    access: 'user',
    body: UiRequest,
    replies: { 200: 'events' },
    async handle(call) {
      const { ops, agent, body } = call;
      const address = { agent, chat: body.id };
      const { continued, ...submission } = await readSubmission(ops, address, body);
      return streamOf(call, body.id, await ops.conversations.submit(address, submission), continued);
    },
  }),
  route({
    method: 'get',
    path: '/v1/agents/:agent/ui/:id',
    name: 'listUiMessages',
    summary: "Get a chat's messages, as the AI SDK's UIMessages",
    access: 'user',
    query: Turns,
    replies: { 200: History },
    handle: async (call) => ok((await readHistory(call, { agent: call.agent, chat: call.id }, call.query)).history),
  }),
  route({
    method: 'get',
    path: '/v1/agents/:agent/ui/:id/stream',
    name: 'resumeUiStream',
    summary: "Stream a chat's running turn from its start, in the AI SDK's format",
    access: 'user',
    replies: { 200: 'events', 204: null },
    async handle(call) {
      const turn = await call.ops.conversations.currentTurn({ agent: call.agent, chat: call.id });
      return turn === undefined ? { status: 204 } : streamOf(call, call.id, turn);
    },
  }),
  route({
    method: 'get',
    path: '/v1/agents/:agent/ui/:id/updates',
    name: 'followUiMessages',
    summary: "Get a chat's UIMessages now, and again whenever a turn, a job or an approval changes",
    access: 'user',
    query: Turns.pick({ limit: true }),
    replies: { 200: 'events' },
    async handle(call) {
      const { ops, agent, id, query, signal } = call;
      const read = () => readHistory(call, { agent, chat: id }, query);
      let latest = await read();
      const events = await ops.followShared('chat', id, { after: latest.lastEventId, signal });
      return {
        async send(response) {
          const writer = new StreamWriter(response, ops.limits.stalledReaderMs);
          writer.openEvents('retry: 1000\n\n');
          await writer.writeData(latest.history);
          for await (const event of events) {
            if (event.id === undefined || event.id <= latest.lastEventId || !NEWS.test(event.name)) continue;
            latest = await read();
            await writer.writeData(latest.history);
          }
          writer.end();
        },
      };
    },
  }),
];

async function readHistory({ ops, baseUrl }: Context, address: ChatAddress, page: z.output<typeof Turns>) {
  const { items, lastEventId, ...rest } = await ops.conversations.history(address, page, (turn) =>
    messagesOf(turn, baseUrl),
  );
  return { lastEventId, history: { messages: items.reverse().flat(), ...rest } };
}

async function streamOf(
  { ops, baseUrl, signal }: Context,
  chat: string,
  turn?: number,
  continued?: UiMessage,
): Promise<Reply> {
  const encoder = new UiEncoder(turn ?? 0, baseUrl, continued);
  const updates = turn && (await ops.conversations.follow(chat, turn, encoder.firstStep, signal));
  return {
    async send(response) {
      const writer = new StreamWriter(response, ops.limits.stalledReaderMs);
      response.setHeader('x-vercel-ai-ui-message-stream', 'v1');
      writer.openEvents(': open\n\n');
      let isOver = !updates;
      if (updates) {
        await writer.writeData({
          type: 'start',
          messageId: replyIdOf(turn),
          messageMetadata: metadataOf(turn, undefined),
        });
        try {
          for await (const update of updates) {
            for (const chunk of encoder.encode(update)) await writer.writeData(chunk);
            isOver = update.kind === 'held' || update.kind === 'end';
          }
        } finally {
          // The client would take a stream that merely ends for a whole reply.
          const why = signal.aborted ? messageOf(signal.reason) : 'The server could not go on.';
          if (!isOver && !response.destroyed)
            await writer.writeData({ type: 'error', errorText: `${why} The reply continues: resume the stream.` });
        }
      }
      writer.end('data: [DONE]\n\n');
    },
  };
}
