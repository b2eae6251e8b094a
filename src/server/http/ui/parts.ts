/** Finished turns as the AI SDK's `UIMessage`s, and the parts that look the same in its stream. */
import type { Exchange } from '../../../core/chats/exchanges.ts';
import type { CallState, JobCard, TurnUpdate } from '../../../core/chats/turn-updates.ts';
import { replyIdOf, turnIdOf } from '../../../protocol/events.ts';
import { asText, isRecord, type Json } from '../../../protocol/json.ts';
import type { FileInfo } from '../../../protocol/resources.ts';

type End = Extract<TurnUpdate, { kind: 'end' }>['end'];

export function messagesOf({ turn, message, reply }: Exchange, baseUrl: string): object[] {
  const parts = reply.flatMap((update) => partsOf(update, baseUrl));
  const end = reply.find((update) => update.kind === 'end')?.end;
  const files = message?.files?.map((file) => filePart(file, baseUrl)) ?? [];
  const asked = message && {
    id: message.id,
    role: 'user',
    parts: [...files, ...(message.text ? [{ type: 'text', text: message.text }] : [])],
  };
  const hasReply = parts.length > 0 || end?.status === 'failed';
  const answered = hasReply && { id: replyIdOf(turn), role: 'assistant', metadata: metadataOf(turn, end), parts };
  return [asked, answered].filter((each) => typeof each === 'object');
}

function partsOf(update: TurnUpdate, baseUrl: string): object[] {
  switch (update.kind) {
    case 'step': {
      const texts = (['reasoning', 'text'] as const).filter((type) => update[type].length > 0);
      return [{ type: 'step-start' }, ...texts.map((type) => ({ type, text: String(update[type]), state: 'done' }))];
    }
    case 'call':
      return [toolPart(update.call), ...approvalParts(update.call)];
    case 'job':
      return [jobPart(update.job)];
    case 'end':
      return update.end?.files?.map((file) => filePart(file, baseUrl)) ?? [];
    default:
      return [];
  }
}

/** `providerExecuted` keeps the client from running the tool itself, and from sending its result back. */
export function toolPart({ id, name, arguments: input, approval, outcome }: CallState) {
  const part = { type: `tool-${name}`, toolCallId: id, input, providerExecuted: true };
  if (approval?.status === 'refused')
    return {
      ...part,
      state: 'output-denied',
      approval: { id: approval.id, approved: false, reason: approval.reason },
    } as const;
  if (outcome?.ok) return { ...part, state: 'output-available', output: outcome.result } as const;
  if (outcome) return { ...part, state: 'output-error', errorText: errorIn(outcome.result) } as const;
  if (approval?.status === 'open' && approval.mayDecide)
    return { ...part, state: 'approval-requested', approval: { id: approval.id } } as const;
  return { ...part, state: 'input-available' } as const;
}

/** An approval that only the operator may decide is shown, but not put to the user. */
export function approvalParts({ id: toolCallId, approval }: CallState): { type: string; id: string; data: object }[] {
  if (!approval || approval.mayDecide) return [];
  const { id, status } = approval;
  return [{ type: 'data-approval', id, data: { id, toolCallId, status } }];
}

export function jobPart(job: JobCard) {
  return { type: 'data-job', id: job.id, data: job };
}

/** The client drops `filename` from a streamed file, and keeps `providerMetadata`. */
export function filePart({ id, name, type, size }: FileInfo, baseUrl: string) {
  const providerMetadata = { evercrew: { id, name, size } };
  return { type: 'file', mediaType: type, filename: name, url: `${baseUrl}/v1/files/${id}`, providerMetadata };
}

export function metadataOf(turn: number, end: End) {
  return { turnId: turnIdOf(turn), status: end?.status ?? 'running', error: end?.error, usage: end?.usage };
}

function errorIn(result: Json): string {
  return isRecord(result) && typeof result.error === 'string' ? result.error : asText(result);
}
