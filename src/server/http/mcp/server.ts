/** evercrew as an MCP server, over any transport. */
import {
  type CallToolResult,
  CLIENT_CAPABILITIES_META_KEY,
  type InputRequiredResult,
  inputRequired,
  ProtocolError,
  ProtocolErrorCode,
  Server,
  type ServerContext,
  type Tool,
} from '@modelcontextprotocol/server';
import { z } from 'zod';
import { after } from '../../../common/timing.ts';
import { VERSION } from '../../../common/version.ts';
import type { Outcome } from '../../../core/outcomes/outcomes.ts';
import type { SharedEvent } from '../../../core/threads/follow.ts';
import { EvercrewError } from '../../../protocol/errors.ts';
import { cut } from '../../../protocol/text.ts';
import type { Operations } from '../../../runtime/operations/operations.ts';
import { applyResponse, dismissals, hasForms, nextElicitation } from './elicitation.ts';
import { resultOf } from './result.ts';
import { toolsOf, type Work } from './tools.ts';

export interface McpSetUp {
  operations(): Promise<Operations>;
  onBug(error: unknown): void;
  /** Where files that are too large to embed can be downloaded. */
  baseUrl?: string;
  /** For an older client over HTTP, whose response to an elicitation comes in a request of its own. */
  elicitsInStream?: boolean;
}

/** How long a call waits for a person who has been asked. */
const PERSON_MS = 10 * 60_000;
const MAX_ELICITATIONS = 100;
/** The events after which an outcome may be another. */
const NEWS = /^(end|rewind|RunStatusChanged|Worker(Question|Answered|Cancelled)|Approval\w+)$/;

export function createMcpServer(setUp: McpSetUp): Server {
  const server = new Server(
    { name: 'evercrew', version: VERSION },
    { capabilities: { tools: {} }, inputRequired: { maxRounds: MAX_ELICITATIONS, roundTimeoutMs: PERSON_MS } },
  );
  const explain = (error: unknown) => {
    if (error instanceof EvercrewError) return error.message;
    setUp.onBug(error);
    return "Something went wrong in evercrew. The server's log has the details.";
  };

  server.setRequestHandler('tools/list', async () => {
    const tools = await setUp
      .operations()
      .then(toolsOf)
      .catch((error) => Promise.reject(new Error(explain(error))));
    const schemaOf = (inputs: z.ZodType) => z.toJSONSchema(inputs, { io: 'input' }) as Tool['inputSchema'];
    return {
      tools: [...tools.values()].map(({ start: _, inputs, ...tool }) => ({ ...tool, inputSchema: schemaOf(inputs) })),
    };
  });

  server.setRequestHandler('tools/call', async ({ params }, context) => {
    try {
      const ops = await setUp.operations();
      const { requestState, inputResponses = {}, _meta } = context.mcpReq;
      const declared = Object(context.mcpReq.envelope)[CLIENT_CAPABILITIES_META_KEY] ?? server.getClientCapabilities();
      let mayElicit = setUp.elicitsInStream || hasForms(declared);
      for (const [key, response] of Object.entries(inputResponses))
        if (!(await applyResponse(ops, key, response))) mayElicit = false;
      // It needs no signature: it only names work, which is looked up for this caller.
      const state = requestState<string>();
      if (state !== undefined) return await awaitResult(server, setUp, ops, workIn(state), context, mayElicit);

      const tool = (await toolsOf(ops)).get(params.name);
      if (!tool)
        throw new ProtocolError(ProtocolErrorCode.InvalidParams, `There is no tool "${cut(params.name, 200)}".`);
      const key = _meta?.['evercrew/idempotencyKey'];
      const work = await tool.start(params.arguments, typeof key === 'string' ? key : undefined);
      return await awaitResult(server, setUp, ops, work, context, mayElicit);
    } catch (error) {
      if (error instanceof ProtocolError || context.mcpReq.signal.aborted) throw error;
      return { content: [{ type: 'text', text: explain(error) }], isError: true };
    }
  });
  return server;
}

function workIn(state: string): Work {
  const [, kind, id, turn] = /^(chat|run)\/([\w.:-]{1,128})\/(\d{0,15})\/\d+$/.exec(state) ?? [];
  if (!id) throw new ProtocolError(ProtocolErrorCode.InvalidParams, 'The requestState is not one of this server.');
  return kind === 'run' ? { run: id } : { chat: id, turn: turn ? Number(turn) : undefined };
}

/** Clients give up on a call after a minute or so. So this returns before then, with a way to come back. */
async function awaitResult(
  server: Server,
  { baseUrl, elicitsInStream }: McpSetUp,
  ops: Operations,
  work: Work,
  { mcpReq }: ServerContext,
  mayElicit: boolean,
): Promise<CallToolResult | InputRequiredResult> {
  const [kind, id] = 'chat' in work ? (['chat', work.chat] as const) : (['run', work.run] as const);
  const read = () => ('chat' in work ? ops.conversations.outcome(id, work.turn) : ops.pipelines.outcome(id));
  const progressToken = mcpReq._meta?.progressToken;
  const report = async (progress: number, message: string | undefined) => {
    if (progressToken !== undefined && message)
      await mcpReq.notify({ method: 'notifications/progress', params: { progressToken, progress, message } });
  };
  const waiting = new AbortController();
  const giveUp = () => waiting.abort();
  let cancelTimer = after(ops.limits.mcpWaitMs, giveUp);
  let asked = '';
  let events: AsyncIterator<SharedEvent> | undefined;
  try {
    let outcome: Outcome = await read();
    const signal = AbortSignal.any([waiting.signal, mcpReq.signal]);
    events = (await ops.followShared(kind, id, { after: outcome.lastEventId, signal }))[Symbol.asyncIterator]();
    // Event ids rise, as progress must, even across the rounds of one call.
    await report(outcome.lastEventId + 0.5, `At work in the ${kind} "${id}".`);
    while (outcome.status === 'running') {
      const next = mayElicit ? nextElicitation(outcome, ops.caller) : undefined;
      if (!next && outcome.questions.length + outcome.approvals.length > 0) break;
      if (next && !elicitsInStream) {
        const requestState = [kind, id, 'chat' in work ? work.turn : undefined, outcome.lastEventId].join('/');
        return inputRequired({ inputRequests: { [next.key]: inputRequired.elicit(next.params) }, requestState });
      }
      if (asked && !next) {
        dismissals.off(asked, giveUp);
        asked = '';
        cancelTimer();
        cancelTimer = after(ops.limits.mcpWaitMs, giveUp);
      }
      if (next && next.key !== asked) {
        dismissals.off(asked, giveUp).on(next.key, giveUp);
        asked = next.key;
        cancelTimer();
        cancelTimer = after(PERSON_MS, giveUp);
        const request = { jsonrpc: '2.0', id: asked, method: 'elicitation/create', params: next.params } as const;
        await server.transport?.send(request, { relatedRequestId: mcpReq.id });
      }
      const { done, value: event } = await events.next();
      if (done) break;
      if (event.id === undefined) continue;
      await report(event.id, describe(event));
      if (event.id > outcome.lastEventId && NEWS.test(event.name)) outcome = await read();
    }
    return await resultOf(ops, work, outcome, baseUrl);
  } finally {
    cancelTimer();
    dismissals.off(asked, giveUp);
    await events?.return?.();
  }
}

function describe({ name, data }: SharedEvent): string | undefined {
  switch (name) {
    case 'toolCall':
      return `Calling ${cut(data.name, 200)}.`;
    case 'waiting':
      return data.detail;
    case 'WorkerStatusChanged':
      return `The job "${data.jobId}" is ${data.status.replaceAll('_', ' ')}.`;
    case 'StepStatusChanged':
      return `The step "${data.stepId}" is ${data.status}.`;
    case 'StepProgress':
      return `The step "${data.stepId}" has done ${data.completed + data.failed} of ${data.total}.`;
    default:
      return undefined;
  }
}
