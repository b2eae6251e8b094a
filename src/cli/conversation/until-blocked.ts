import type { StreamEvent } from '../../protocol/events.ts';
import { retryWhileUnavailable } from '../../sdk/client/retry.ts';
import { approvalNote, commandHints } from '../approvals/describe.ts';
import type { Client } from '../client/client.ts';
import { unlessNotFound } from '../client/lookups.ts';
import { EXIT } from '../exit.ts';
import type { Options } from '../listing/listing.ts';
import { printJson } from '../print.ts';
import type { Note } from '../terminal/output.ts';
import { deleted } from './conversation.ts';
import { connectionNote } from './event-printer.ts';
import { Progress } from './progress.ts';

interface Waiting {
  chat: string;
  /** That of the message that is waited for. */
  turnId: string;
  signal: AbortSignal;
  note(note: Note): void;
  /** It ends the wait by returning an exit code. */
  onEvent?(event: StreamEvent): number | undefined;
}

/** Follows a chat until it cannot go on without an approval, and says which. Returns the exit code. */
export async function untilBlocked(client: Client, waiting: Waiting, options: Options): Promise<number> {
  const { chat, turnId, signal, note, onEvent } = waiting;
  const hints = commandHints(options);
  const progress = new Progress();
  const retry = <T>(read: () => Promise<T>) => retryWhileUnavailable(read, { signal });
  const onConnectionChange = (isUp: boolean) => note(connectionNote(isUp));
  let knownUpTo = 0;
  const events = await retry(() => client.follow('chat', chat, { after: 0, signal, onConnectionChange }));
  for await (const event of events) {
    progress.handle(event);
    const code = onEvent?.(event);
    if (code !== undefined) return code;
    if (event.name === 'ApprovalRequested' && event.data.jobId && !progress.hasJob(event.data.jobId)) {
      // A peer's approval leaves the work that asks it running, so the wait goes on.
      const approval = await retry(() => client.approvals.get(event.data.approvalId)).catch(unlessNotFound);
      if (approval?.status === 'open') note(approvalNote(approval, hints));
    }
    if (!progress.isBlockedOnApproval || progress.lastEventId < knownUpTo) continue;

    // The stream replays old events, so this approval may be long decided. Stop only once the stream has caught up.
    const { lastEventId, pendingApprovals } = await retry(() => client.getChat(chat));
    knownUpTo = lastEventId;
    if (progress.lastEventId < knownUpTo) continue;
    if (options.json) printJson({ turnId, pendingApprovals });
    if (progress.turnId !== turnId && !progress.hasEnded(turnId))
      note({ text: 'The message is kept, and waits behind an earlier turn.' });
    for (const approval of pendingApprovals) note(approvalNote(approval, hints));
    return EXIT.unfinished;
  }
  throw deleted(chat);
}
