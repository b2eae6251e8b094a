import { retryWhileUnavailable } from '../../common/retry.ts';
import { approvalNote, commandAdvice } from '../approvals/describe.ts';
import { watchPeers } from '../approvals/peer-watch.ts';
import type { Client } from '../client/client.ts';
import { EXIT } from '../exit.ts';
import type { Options } from '../listing/listing.ts';
import { printJson } from '../print.ts';
import { openOutput } from '../terminal/output.ts';
import { deleted } from './conversation.ts';
import { linkNote, Narrator } from './narrator.ts';
import { Progress } from './progress.ts';

/** Shows one turn of a chat until it ends, or the chat cannot go on without an approval. Gives the exit code. */
export async function awaitReply(client: Client, id: string, turnId: string, options: Options): Promise<number> {
  const output = openOutput({ isPlain: options.json });
  const advice = commandAdvice(options);
  const narrator = new Narrator(output, { advice });
  const progress = new Progress();
  output.showStatus(() => narrator.status());
  const { signal } = new AbortController();
  const onLink = (isUp: boolean) => narrator.note(linkNote(isUp));
  const peers = watchPeers(client, options, (note) => narrator.note(note));
  let knownUpTo = 0;
  try {
    for await (const event of await client.follow('chat', id, { after: 0, signal, onLink })) {
      progress.take(event);
      peers.take(event);
      if ('turnId' in event.data && event.data.turnId === turnId) {
        if (!options.json) narrator.take(event);
        if (event.name === 'end') {
          if (options.json) printJson(event.data);
          return event.data.status === 'completed' ? EXIT.ok : EXIT.failed;
        }
      }
      if (!progress.isHeld || progress.lastEventId < knownUpTo) continue;

      // The stream also tells of holds that ended long ago.
      const { lastEventId, pendingApprovals } = await retryWhileUnavailable(() => client.getChat(id), { signal });
      knownUpTo = lastEventId;
      if (progress.lastEventId < knownUpTo) continue;
      if (options.json) printJson({ turnId, pendingApprovals });
      if (progress.turnId !== turnId) output.note({ text: 'The message is kept, and waits behind an earlier turn.' });
      for (const approval of pendingApprovals) output.note(approvalNote(approval, advice));
      return EXIT.unfinished;
    }
    throw deleted(id);
  } finally {
    peers.stop();
    output.close();
  }
}
