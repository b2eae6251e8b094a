/** How a call that waits for approval is put before a person. */

import type { Json } from '../../protocol/json.ts';
import type { ApprovalInfo } from '../../protocol/resources.ts';
import { cut } from '../../protocol/text.ts';
import { flagsFor, type Target } from '../client/connect.ts';
import { COMMAND } from '../own-package.ts';
import { dim, yellow } from '../style.ts';
import type { Note } from '../terminal/output.ts';

export type HeldCall = Pick<ApprovalInfo, 'approvalId' | 'name' | 'arguments' | 'ref' | 'jobId'>;

/** What to type in order to see or to decide an approval. */
export type Advice = (id: string) => Record<'show' | 'approve' | 'refuse', string>;

const MAX_LINES = 30;
const MAX_CHARS = 2000;
/** All that a terminal would obey, hide, or show as an ordinary space. */
const UNSEEN = /(?![\n ])[\p{C}\p{Z}\p{Default_Ignorable_Code_Point}\u2800]/gu;

export function commandAdvice(target: Target): Advice {
  const flags = flagsFor(target);
  return (id) => ({
    show: `${COMMAND} approvals show ${id}${flags}`,
    approve: `${COMMAND} approvals approve ${id}${flags}`,
    refuse: `${COMMAND} approvals refuse ${id} "REASON"${flags}`,
  });
}

/**
 * Arguments as indented JSON, with a new line after each \n. Other texts lose their control characters on the way to a
 * terminal; here they are escaped, because the skill will get them.
 */
export function spellOut(args: Json): string {
  const indented = escapeUnseen(JSON.stringify(args, null, 2)).replace(/^/gm, '  ');
  return indented.replace(/\\./g, (escaped) => (escaped === '\\n' ? '\\n\n      ' : escaped));
}

/** On one line, which ends in … if there is more. */
export function summarizeCall({ name, arguments: args, ref }: HeldCall, limit = 60): string {
  return cut(`${name} ${escapeUnseen(ref ? String(args) : JSON.stringify(args))}`, limit);
}

export function isShownWhole(call: HeldCall): boolean {
  return excerptOf(call).isWhole;
}

/** `who` is the job, unless the reader knows it by another name. */
export function approvalNote(call: HeldCall, advice: Advice, who = call.jobId ?? 'The agent'): Note {
  const { text, isWhole } = excerptOf(call);
  const rest = isWhole ? [] : [`That is only the beginning. To see all: ${advice(call.approvalId).show}`];
  const lines = [`${who} needs approval to call ${call.name}:`, text, ...rest, howToDecide(call.approvalId, advice)];
  return { mark: '?', paint: yellow, text: lines.join('\n') };
}

export function howToDecide(id: string, advice: Advice): string {
  return `To approve: ${advice(id).approve}\nTo refuse: ${advice(id).refuse}`;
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

function excerptOf({ arguments: args, ref }: HeldCall): { text: string; isWhole: boolean } {
  if (ref) return { text: `  ${escapeUnseen(String(args))}`, isWhole: false };
  const whole = spellOut(args);
  const text = cut(whole, MAX_CHARS).split('\n', MAX_LINES).join('\n');
  return { text, isWhole: text === whole };
}

function escapeUnseen(json: string): string {
  const escapeUnit = (unit: string) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return json.replace(UNSEEN, (char) => char.split('').map(escapeUnit).join(''));
}
