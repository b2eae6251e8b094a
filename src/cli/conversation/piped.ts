import type { StreamEvent } from '../../protocol/events.ts';
import { EXIT } from '../exit.ts';
import { readLines } from '../input.ts';
import { openOutput } from '../terminal/output.ts';
import type { Conversation } from './conversation.ts';
import { present } from './present.ts';

/** Sends each line of standard input once the one before has its reply, and then waits for the jobs to report. */
export function chatThroughPipe(conversation: Conversation, isJson = false): Promise<number> {
  let hasFailed = false;
  const onEvent = ({ name, data }: StreamEvent) => {
    hasFailed ||= name === 'WorkerFailed' || (name === 'end' && data.status !== 'completed');
  };
  const { lost, note } = present(conversation, openOutput({ isPlain: true }), { isJson, onEvent });

  async function converse(): Promise<number> {
    for await (const line of readLines()) {
      if (!line.trim()) continue;
      const turnId = await conversation.send(line);
      const stall = await conversation.stall();
      if (stall) {
        note({ text: `${stall} No further line was sent.` });
        return EXIT.unfinished;
      }
      await conversation.ended(turnId);
    }
    await conversation.rested();
    return hasFailed ? EXIT.failed : EXIT.ok;
  }

  return Promise.race([converse(), lost]);
}
