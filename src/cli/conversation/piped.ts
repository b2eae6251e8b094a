import type { StreamEvent } from '../../protocol/events.ts';
import { EXIT } from '../exit.ts';
import { readLines } from '../input.ts';
import type { Options } from '../listing/listing.ts';
import { openOutput } from '../terminal/output.ts';
import type { Conversation } from './conversation.ts';
import { present } from './present.ts';

/** Sends each line of standard input once the one before has its reply, and then waits for the jobs to report. */
export function chatThroughPipe(conversation: Conversation, options: Options): Promise<number> {
  let hasFailed = false;
  const onEvent = ({ name, data }: StreamEvent) => {
    hasFailed ||= name === 'WorkerFailed' || (name === 'end' && data.status !== 'completed');
  };
  const presentOptions = { isJson: options.json, target: options, onEvent };
  const { lost, note } = present(conversation, openOutput({ isPlain: true }), presentOptions);

  async function converse(): Promise<number> {
    for await (const line of readLines()) {
      if (!line.trim()) continue;
      const turnId = await conversation.send(line);
      const stall = await conversation.stall();
      if (stall) {
        note({ text: `${stall} No further line was sent.` });
        return EXIT.unfinished;
      }
      if (await conversation.ended(turnId)) continue;
      note({ text: 'The chat waits for an approval. No further line was sent.' });
      return EXIT.unfinished;
    }
    await conversation.untilQuiescent();
    if (hasFailed) return EXIT.failed;
    return conversation.needsApproval ? EXIT.unfinished : EXIT.ok;
  }

  return Promise.race([converse(), lost]);
}
