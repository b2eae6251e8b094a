/** Formats a call that waits for approval, for the person who must decide it. */

import type { Json } from '../../protocol/json.ts';
import type { ApprovalInfo } from '../../protocol/resources.ts';
import { cut } from '../../protocol/text.ts';
import { flagsFor, type Target } from '../client/connect.ts';
import { COMMAND } from '../own-package.ts';
import { dim, yellow } from '../style.ts';
import type { Note } from '../terminal/output.ts';

export type PendingCall = Pick<ApprovalInfo, 'approvalId' | 'name' | 'arguments' | 'ref' | 'jobId'>;

/** What to type in order to see or to decide an approval. */
export type ApprovalHints = (id: string) => Record<'show' | 'approve' | 'refuse', string>;

const MAX_LINES = 30;
const MAX_CHARS = 2000;
/** All that a terminal would obey, hide, or show as an ordinary space. */
const INVISIBLE = /(?![\n ])[\p{C}\p{Z}\p{Default_Ignorable_Code_Point}\u2800]/gu;

export function commandHints(target: Target): ApprovalHints {
  const flags = flagsFor(target);
  return (id) => ({
    show: `${COMMAND} approvals show ${id}${flags}`,
    approve: `${COMMAND} approvals approve ${id}${flags}`,
    refuse: `${COMMAND} approvals refuse ${id} "REASON"${flags}`,
  });
}

/**
 * Arguments as indented JSON, with a new line after each \n. Other texts lose their control characters on the way to a
 * terminal; here they are escaped, because the skill will receive them and the approver must see them.
 */
export function formatArguments(args: Json): string {
  const indented = escapeInvisible(JSON.stringify(args, null, 2)).replace(/^/gm, '  ');
  return indented.replace(/\\./g, (escaped) => (escaped === '\\n' ? '\\n\n      ' : escaped));
}

/** On one line, which ends in … if there is more. */
export function summarizeCall({ name, arguments: args, ref }: PendingCall, limit = 60): string {
  return cut(`${name} ${escapeInvisible(ref ? String(args) : JSON.stringify(args))}`, limit);
}

export function isShownWhole(call: PendingCall): boolean {
  return excerptOf(call).isWhole;
}

/** `who` is the job, unless the reader knows it by another name. */
export function approvalNote(call: PendingCall, hints: ApprovalHints, who = call.jobId ?? 'The agent'): Note {
  const { text, isWhole } = excerptOf(call);
  const rest = isWhole ? [] : [`That is only the beginning. To see all: ${hints(call.approvalId).show}`];
  const lines = [`${who} needs approval to call ${call.name}:`, text, ...rest, howToDecide(call.approvalId, hints)];
  return { mark: '?', paint: yellow, text: lines.join('\n') };
}

export function howToDecide(id: string, hints: ApprovalHints): string {
  return `To approve: ${hints(id).approve}\nTo refuse: ${hints(id).refuse}`;
}

export function decisionNote(decision: { approvalId: string; approved: boolean; reason?: string; withdrawn?: true }) {
  const { approvalId, approved, reason, withdrawn } = decision;
  const outcome = withdrawn ? 'withdrawn' : approved ? 'approved' : 'refused';
  return {
    mark: approved ? '▸' : '■',
    paint: dim,
    text: `${approvalId} was ${outcome}${reason ? `: ${reason}` : '.'}`,
  };
}

function excerptOf({ arguments: args, ref }: PendingCall): { text: string; isWhole: boolean } {
  if (ref) return { text: `  ${escapeInvisible(String(args))}`, isWhole: false };
  const whole = formatArguments(args);
  const text = cut(whole, MAX_CHARS).split('\n', MAX_LINES).join('\n');
  return { text, isWhole: text === whole };
}

function escapeInvisible(json: string): string {
  const escapeUnit = (unit: string) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return json.replace(INVISIBLE, (char) => char.split('').map(escapeUnit).join(''));
}
