import { repeat } from '../../common/timing.ts';
import type { StreamEvent } from '../../protocol/events.ts';
import { type Advice, commandAdvice } from '../approvals/describe.ts';
import { watchPeers } from '../approvals/peer-watch.ts';
import type { Target } from '../client/connect.ts';
import { explainStall } from '../describe.ts';
import { printJson } from '../print.ts';
import { yellow } from '../style.ts';
import type { Note, Output } from '../terminal/output.ts';
import type { Conversation } from './conversation.ts';
import { JobBoard } from './job-board.ts';
import { linkNote, Narrator, questionNote } from './narrator.ts';

const REFRESH_MS = 400;

interface Presenting {
  /** Show users' messages too, beginning with the chat's recent past. */
  isTranscript?: boolean;
  isJson?: boolean;
  /** Where the chat is, for the commands that are suggested. */
  target: Target;
  /** Default: the commands of `evercrew approvals`. */
  advice?: Advice;
  onEvent?(event: StreamEvent): void;
}

export interface Presentation {
  /** Rejects when the chat can no longer be followed. */
  lost: Promise<never>;
  board: JobBoard;
  /** Whether the server is there. */
  readonly isLinked: boolean;
  note(note: Note): void;
}

/** Shows a conversation as it goes on, until it is left. */
export function present(conversation: Conversation, output: Output, presenting: Presenting): Presentation {
  const { isTranscript, isJson, target, advice = commandAdvice(target) } = presenting;
  const { backlog, client, id } = conversation;
  const narrator = new Narrator(output, { advice });
  const board = new JobBoard(backlog.jobs);
  let isLinked = true;

  if (isTranscript) {
    for (const { role, text } of backlog.messages) output[role === 'user' ? 'message' : 'reply'](text);
    const [before, last] = [backlog.messages.at(-2), backlog.messages.at(-1)];
    const endsWithReport = last?.role === 'assistant' && before?.turnId !== last.turnId;
    const asking = backlog.jobs.filter((job) => job.pendingQuestion);
    // A question that the agent has just put to the user needs no repeating.
    for (const { id, pendingQuestion, interactions } of asking) {
      const askedAt = interactions.findLast(({ from }) => from === 'worker')?.timestamp ?? 0;
      const isOnScreen = endsWithReport && (before?.createdAt ?? 0) <= askedAt;
      if (!isOnScreen) output.note(questionNote(id, pendingQuestion?.text ?? ''));
    }
  }
  const stall = [backlog.chat, ...backlog.jobs].map(explainStall).find(Boolean);
  if (stall) output.note({ mark: '!', text: stall, paint: yellow });

  output.showStatus(() => [
    ...(isLinked ? narrator.status() : [{ text: 'Reconnecting to the server', paint: yellow }]),
    ...[...conversation.waiting.values()].map((text) => ({ mark: '›', text: text.slice(0, 1000) })),
    ...board.status(),
  ]);
  if (output.isLive) {
    // The stream reports a server that is away.
    const stop = repeat(
      REFRESH_MS,
      () => board.refresh(client, id),
      () => {},
    );
    conversation.signal.addEventListener('abort', stop);
  }

  const peers = watchPeers(client, target, (note) => narrator.note(note));
  conversation.signal.addEventListener('abort', peers.stop);

  const lost = conversation.listen({
    onEvent(event, message) {
      board.take(event);
      peers.take(event);
      presenting.onEvent?.(event);
      if (isJson) return printJson(event);
      if (isTranscript && message !== undefined) output.message(message);
      narrator.take(event);
    },
    onLink(isUp) {
      isLinked = isUp;
      if (!output.isLive) output.note(linkNote(isUp));
    },
  });
  return {
    lost,
    board,
    get isLinked() {
      return isLinked;
    },
    note: (note) => narrator.note(note),
  };
}
