/** Notices a turn that is going nowhere: one whose model only polls its workers, or replies with nothing. */
import type { AssistantEntry, Entry, FinishedCall } from '../../agent/models/types.ts';
import { asText, type Json } from '../../protocol/json.ts';
import { BLANK_REMINDER, pollingReminder } from '../../protocol/prompts.ts';

/** How many rounds of polling in a row are too many, even if no two are the same. */
const MAX_POLLS = 4;
const PREFIX = '_sre_Worker_';
const DISPATCH = '_sre_Worker_Dispatch';
const POLLS = ['_sre_Worker_Status', '_sre_Worker_List'];
/** These get something done the first time, and nothing when they are repeated. */
const USELESS_IF_REPEATED = [DISPATCH, '_sre_Worker_Results'];

type Call = { name: string; arguments: Json };

export interface Progress {
  /** How many of the latest replies had neither text nor calls. */
  blanks: number;
  /** Whether any reply of the turn has had text. */
  hasText: boolean;
  /** The model is offered no skills for its next reply, so that it has to answer. */
  isPolling: boolean;
  /** The latest replies that have only polled, if the turn has dispatched a job: it then has that to report. */
  needlessPolls: AssistantEntry[];
  /** Whether a call of the next reply would only be one more poll. */
  isPoll(call: Call): boolean;
}

/** `replies` are those of the running turn, which may make `stepsLeft` more model calls. */
export function progressOf(replies: AssistantEntry[], stepsLeft: number): Progress {
  const made = new Set<string>();
  const keyOf = (call: Call) => `${call.name} ${JSON.stringify(call.arguments)}`;
  const isWatched = ({ name }: Call) => POLLS.includes(name) || USELESS_IF_REPEATED.includes(name);
  const isRepeat = (call: Call) => made.has(keyOf(call));
  const isPoll = (call: Call) => POLLS.includes(call.name) || isRepeat(call);
  const hasFailed = ({ name, result }: FinishedCall) =>
    name.startsWith(PREFIX) && asText(result).startsWith('{"error"');

  let blanks = 0;
  let polls: AssistantEntry[] = [];
  let isStuck = false;
  for (const reply of replies) {
    const { text, calls } = reply;
    blanks = calls.length === 0 && !text.trim() ? blanks + 1 : 0;
    if (calls.length === 0) continue;
    polls = calls.every((call) => isPoll(call) || hasFailed(call)) ? [...polls, reply] : [];
    // After any other call, such as one that cancels a job, it makes sense to look again, but not to start over.
    const idle = calls.filter((call) => isWatched(call) || hasFailed(call));
    if (idle.length < calls.length) for (const key of made) if (!key.startsWith(DISPATCH)) made.delete(key);
    isStuck = calls.every(isRepeat) || polls.length >= MAX_POLLS;
    for (const call of idle) made.add(keyOf(call));
  }
  const hasText = replies.some(({ text }) => text.trim());
  // Rather than fail at `maxSteps`, a turn that is only managing its workers uses its last call to say so.
  const isLastChance = stepsLeft === 1 && (replies.at(-1)?.calls.some(({ name }) => name.startsWith(PREFIX)) ?? false);
  const hasDispatched = [...made].some((key) => key.startsWith(DISPATCH));
  return { blanks, hasText, needlessPolls: hasDispatched ? polls : [], isPoll, isPolling: isStuck || isLastChance };
}

/** Adds a reminder to one request, if the turn needs one. The stored transcript stays as it is. */
export function withReminder(entries: Entry[], { blanks, isPolling, needlessPolls: polls }: Progress): Entry[] {
  if (!isPolling) return blanks > 0 ? [...entries, { role: 'user', text: BLANK_REMINDER }] : entries;
  // A model copies the calls that it sees, even with no tools on offer, so the polling calls are left out and only
  // their last result is shown.
  const shown = entries.map(
    (entry): Entry =>
      polls.some((poll) => poll === entry) ? { role: 'assistant', text: entry.text, calls: [] } : entry,
  );
  const latest = polls.at(-1)?.calls.map(({ result }) => asText(result));
  return [...shown, { role: 'user', text: pollingReminder(latest?.join(' ') ?? '') }];
}
