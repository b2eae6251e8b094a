import { repeat } from '../../common/timing.ts';
import type { StreamEvent } from '../../protocol/events.ts';
import type { ApprovalHints } from '../approvals/describe.ts';
import type { Target } from '../client/connect.ts';
import { explainStall } from '../describe.ts';
import { printJson } from '../print.ts';
import { yellow } from '../style.ts';
import type { Note, Output } from '../terminal/output.ts';
import type { Conversation } from './conversation.ts';
import { connectionNote, EventPrinter, questionNote } from './event-printer.ts';
import { JobBoard } from './job-board.ts';

const REFRESH_MS = 400;

interface PresentOptions {
  /** Show users' messages too, beginning with the chat's recent past. */
  isTranscript?: boolean;
  isJson?: boolean;
  /** Where the chat is, for the commands that are suggested. */
  target: Target;
  /** Default: the commands of `evercrew approvals`. */
  hints?: ApprovalHints;
  onEvent?(event: StreamEvent): void;
}

export interface Presentation {
  /** Rejects when the chat can no longer be followed. */
  lost: Promise<never>;
  board: JobBoard;
  /** Whether the server is there. */
  readonly isConnected: boolean;
  note(note: Note): void;
}

/** Shows a conversation as it goes on, until it is left. */
export function present(conversation: Conversation, output: Output, presentOptions: PresentOptions): Presentation {
  const { isTranscript, isJson, target, hints } = presentOptions;
  const { backlog, client, id } = conversation;
  const printer = new EventPrinter(output, { target, hints });
  const board = new JobBoard(backlog.jobs);
  let isConnected = true;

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
    ...(isConnected ? printer.status() : [{ text: 'Reconnecting to the server', paint: yellow }]),
    ...[...conversation.waiting.values()].map((text) => ({ mark: '›', text: text.slice(0, 1000) })),
    ...board.status(),
  ]);
  if (output.isLive) {
    // Errors are ignored: the event stream already reports a lost server.
    const stop = repeat(
      REFRESH_MS,
      () => board.refresh(client, id),
      () => {},
    );
    conversation.signal.addEventListener('abort', stop);
  }

  const lost = conversation.listen({
    onEvent(event, message) {
      board.handle(event);
      presentOptions.onEvent?.(event);
      if (isJson) return printJson(event);
      if (isTranscript && message !== undefined) output.message(message);
      printer.handle(event);
    },
    onConnectionChange(isUp) {
      isConnected = isUp;
      if (!output.isLive) output.note(connectionNote(isUp));
    },
  });
  return {
    lost,
    board,
    get isConnected() {
      return isConnected;
    },
    note: (note) => printer.note(note),
  };
}
