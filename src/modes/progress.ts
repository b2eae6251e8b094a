/** Notices a turn that is going nowhere: one whose model only polls its workers, or replies with nothing. */
import type { AssistantEntry, Entry, FinishedCall } from '../model/types.ts';
import { asText, type Json } from '../protocol/json.ts';
import { BLANK_REMINDER, POLLING_REMINDER } from '../protocol/prompts.ts';

/** How many rounds of polling in a row are too many, even if no two are the same. */
const MAX_POLLS = 4;
const POLLS = ['_sre_Worker_Status', '_sre_Worker_List'];
/** These get something done the first time, and nothing when they are repeated. */
const ONCE_ENOUGH = ['_sre_Worker_Dispatch', '_sre_Worker_Results'];

type Call = { name: string; arguments: Json };

export interface Progress {
  /** How many of the latest replies had neither text nor calls. */
  blanks: number;
  /** Whether any reply of the turn has had text. */
  hasText: boolean;
  /** The model is offered no skills for its next reply, so that it has to answer. */
  isPolling: boolean;
  /** Whether a call of the next reply would only be one more poll. */
  isPoll(call: Call): boolean;
}

/** `replies` are those of the running turn, which may make `stepsLeft` more model calls. */
export function progressOf(replies: AssistantEntry[], stepsLeft: number): Progress {
  const made = new Set<string>();
  const keyOf = (call: Call) => `${call.name} ${JSON.stringify(call.arguments)}`;
  const isWatched = ({ name }: Call) => POLLS.includes(name) || ONCE_ENOUGH.includes(name);
  const isRepeat = (call: Call) => isWatched(call) && made.has(keyOf(call));
  const isPoll = (call: Call) => POLLS.includes(call.name) || isRepeat(call);
  const isMissedResult = ({ name, result }: FinishedCall) =>
    name === '_sre_Worker_Results' && asText(result).startsWith('{"error"');

  let [blanks, polls, isStuck] = [0, 0, false];
  for (const { text, calls } of replies) {
    blanks = calls.length === 0 && !text.trim() ? blanks + 1 : 0;
    if (calls.length === 0) continue;
    polls = calls.every((call) => isPoll(call) || isMissedResult(call)) ? polls + 1 : 0;
    // After any other call, such as one that cancels a job, it makes sense to look again.
    if (!calls.every(isWatched)) made.clear();
    isStuck = calls.every(isRepeat) || polls >= MAX_POLLS;
    for (const call of calls.filter(isWatched)) made.add(keyOf(call));
  }
  const hasText = replies.some(({ text }) => text.trim());
  return { blanks, hasText, isPoll, isPolling: isStuck || (polls > 0 && stepsLeft === 1) };
}

/** It ends one request, and is not stored. */
export function reminderFor({ blanks, isPolling }: Progress): Entry[] {
  if (!isPolling && blanks === 0) return [];
  return [{ role: 'user', text: isPolling ? POLLING_REMINDER : BLANK_REMINDER }];
}
