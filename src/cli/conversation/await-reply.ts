import { retryWhileUnavailable } from '../../common/retry.ts';
import { approvalNote, commandHints } from '../approvals/describe.ts';
import type { Client } from '../client/client.ts';
import { EXIT } from '../exit.ts';
import type { Options } from '../listing/listing.ts';
import { printJson } from '../print.ts';
import { openOutput } from '../terminal/output.ts';
import { deleted } from './conversation.ts';
import { connectionNote, EventPrinter } from './event-printer.ts';
import { Progress } from './progress.ts';

/** Shows one turn of a chat until it ends, or the chat cannot go on without an approval. Returns the exit code. */
export async function awaitReply(client: Client, id: string, turnId: string, options: Options): Promise<number> {
  const output = openOutput({ isPlain: options.json });
  const hints = commandHints(options);
  const printer = new EventPrinter(output, { hints });
  const progress = new Progress();
  output.showStatus(() => printer.status());
  const { signal } = new AbortController();
  const onConnectionChange = (isUp: boolean) => printer.note(connectionNote(isUp));
  let knownUpTo = 0;
  try {
    for await (const event of await client.follow('chat', id, { after: 0, signal, onConnectionChange })) {
      progress.handle(event);
      if ('turnId' in event.data && event.data.turnId === turnId) {
        if (!options.json) printer.handle(event);
        if (event.name === 'end') {
          if (options.json) printJson(event.data);
          return event.data.status === 'completed' ? EXIT.ok : EXIT.failed;
        }
      }
      if (!progress.isBlockedOnApproval || progress.lastEventId < knownUpTo) continue;

      // The stream replays old events, so this approval may be long decided. Stop only once the stream has caught up.
      const { lastEventId, pendingApprovals } = await retryWhileUnavailable(() => client.getChat(id), { signal });
      knownUpTo = lastEventId;
      if (progress.lastEventId < knownUpTo) continue;
      if (options.json) printJson({ turnId, pendingApprovals });
      if (progress.turnId !== turnId) output.note({ text: 'The message is kept, and waits behind an earlier turn.' });
      for (const approval of pendingApprovals) output.note(approvalNote(approval, hints));
      return EXIT.unfinished;
    }
    throw deleted(id);
  } finally {
    output.close();
  }
}
