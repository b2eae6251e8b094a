/**
 * Questions and approvals as elicitations. A request's key says all that its response is about, so whichever process
 * receives the response can apply it.
 */
import { EventEmitter } from 'node:events';
import type { ClientCapabilities, ElicitRequestFormParams } from '@modelcontextprotocol/server';
import { z } from 'zod';
import type { Outcome } from '../../../core/outcomes/outcomes.ts';
import { mayDecide } from '../../../core/users/access.ts';
import type { Caller } from '../../../protocol/caller.ts';
import { EvercrewError } from '../../../protocol/errors.ts';
import type { Operations } from '../../../runtime/operations/operations.ts';

const KEY = /^(question|approval)\/([\w.:-]{1,128})(?:\/([\w-]{1,128}))?$/;
const Response = z.object({ action: z.string(), content: z.record(z.string(), z.unknown()).optional() });

/** Emits the key of a request to which the person has given no answer. */
export const dismissals = new EventEmitter().setMaxListeners(0);

/** A client may have elicitation only for sending the person to a URL. */
export function hasForms({ elicitation }: ClientCapabilities = {}): boolean {
  return elicitation !== undefined && (elicitation.form !== undefined || elicitation.url === undefined);
}

/** The first thing that this caller can be asked. An approval whose arguments are too long to show whole is left to the API. */
export function nextElicitation({ questions: [question], approvals }: Outcome, caller: Caller) {
  const form = (key: string, message: string, name: string, type: 'string' | 'boolean', title: string) => {
    const requestedSchema = { type: 'object', properties: { [name]: { type, title } }, required: [name] };
    return { key, params: { message, requestedSchema } as ElicitRequestFormParams };
  };
  if (question)
    return form(`question/${question.jobId}/${question.questionId}`, question.text, 'answer', 'string', 'Answer');
  const approval = approvals.find(({ approver, ref }) => !ref && mayDecide(caller, approver));
  const message =
    approval &&
    `The agent "${approval.agent}" wants to call ${approval.name} with ${JSON.stringify(approval.arguments)}`;
  return message ? form(`approval/${approval.id}`, message, 'approved', 'boolean', 'Approve') : undefined;
}

/** Resolves to false if the person has left it open. Declining an approval refuses the call. */
export async function applyResponse(ops: Operations, key: string, response: unknown): Promise<boolean> {
  const [, kind, id = '', questionId] = KEY.exec(key) ?? [];
  if (!kind) return true;
  const { action, content = {} } = Response.safeParse(response).data ?? {};
  // Each form has one field.
  const [value] = action === 'accept' ? Object.values(content) : [action === 'decline' ? false : undefined];
  try {
    if (kind === 'question' && value && typeof value === 'string')
      await ops.answerJob(id, { answer: value, questionId });
    else if (kind === 'approval' && typeof value === 'boolean') await ops.approvals.decide(id, { approved: value });
    else {
      await (kind === 'question' ? ops.getJob(id) : ops.approvals.get(id));
      dismissals.emit(key);
      return false;
    }
  } catch (error) {
    // Someone else was first, or this response is a repeat.
    if (!(error instanceof EvercrewError && error.code === 'CONFLICT')) throw error;
  }
  return true;
}
