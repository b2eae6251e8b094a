import { allPages } from '../../protocol/all-pages.ts';
import { type TurnEnd, turnOf } from '../../protocol/events.ts';
import type { FileInfo } from '../../protocol/resources.ts';
import { retryWhileUnavailable } from '../../sdk/client/retry.ts';
import type { Client, SentMessage } from '../client/client.ts';
import { latest } from '../client/lookups.ts';
import { EXIT } from '../exit.ts';
import { savedFileNotes } from '../files/describe.ts';
import { howToAnswer, noteApprovals, type Options } from '../listing/listing.ts';
import { printJson, printNote } from '../print.ts';
import { questionNote } from './event-printer.ts';
import { untilBlocked } from './until-blocked.ts';

const SEARCHED_MESSAGES = 100;

/** Prints a typed message's value, which may come in a later turn, once its jobs have reported. Returns the exit code. */
export async function awaitValue(client: Client, chat: string, sent: SentMessage, options: Options): Promise<number> {
  const { id, turnId } = sent;
  const stop = new AbortController();
  const { signal } = stop;
  const outcome = await Promise.race([
    // The stream is what gives up on a server that stays away.
    retryWhileUnavailable(() => sent.ended(signal), { signal, patienceMs: Number.POSITIVE_INFINITY }),
    untilBlocked(client, { chat, turnId, signal, note: ({ text }) => printNote(text) }, options),
  ]).finally(() => stop.abort());

  const code = typeof outcome === 'number' ? outcome : await report(client, chat, turnId, outcome, options);
  if (code === EXIT.unfinished) printNote(`To get the value afterwards, repeat this command with --id ${id}`);
  return code;
}

async function report(client: Client, chat: string, turnId: string, end: TurnEnd, options: Options): Promise<number> {
  if (options.json) printJson(end);
  else {
    if (end.output !== undefined) printJson(end.output);
    for (const { text } of savedFileNotes(await savedBetween(client, chat, turnId, end.turnId), options))
      printNote(text);
  }
  if (end.output !== undefined) return EXIT.ok;
  if (end.status !== 'completed') {
    printNote(end.status === 'failed' ? `The turn failed: ${end.error}` : 'The turn was stopped.');
    return EXIT.failed;
  }

  const waiting = await allPages((page) => client.listJobs({ ...page, chat, status: 'waiting_for_input' }));
  for (const { id, pendingQuestion, pendingApprovals } of waiting) {
    if (pendingQuestion) printNote(`${questionNote(id, pendingQuestion.text).text}\n${howToAnswer(id, options)}`);
    noteApprovals(pendingApprovals, options);
  }
  if (waiting.length > 0) return EXIT.unfinished;
  printNote('There is no value: the job that it waited for was cancelled, or has only just been answered.');
  return EXIT.failed;
}

/** What the first turn saved, and the turns up to the last that report on jobs. Other messages may lie between. */
async function savedBetween(client: Client, chat: string, first: string, last: string): Promise<FileInfo[]> {
  const { items } = await latest(SEARCHED_MESSAGES, (page) => client.listMessages(chat, page));
  const others = items.flatMap(({ role, turnId }) => (role === 'user' && turnId !== first ? turnId : []));
  const isBetween = (turnId: string) => turnOf(first) <= turnOf(turnId) && turnOf(turnId) <= turnOf(last);
  return items
    .filter(({ role, turnId }) => role === 'assistant' && isBetween(turnId) && !others.includes(turnId))
    .reverse()
    .flatMap(({ files = [] }) => files);
}
