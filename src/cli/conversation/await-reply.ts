import type { StreamEvent } from '../../protocol/events.ts';
import type { Client } from '../client/client.ts';
import { EXIT } from '../exit.ts';
import type { Options } from '../listing/listing.ts';
import { printJson } from '../print.ts';
import { openOutput } from '../terminal/output.ts';
import { EventPrinter } from './event-printer.ts';
import { untilBlocked } from './until-blocked.ts';

/** Shows one turn of a chat until it ends, or the chat cannot go on without an approval. Returns the exit code. */
export function awaitReply(client: Client, chat: string, turnId: string, options: Options): Promise<number> {
  const output = openOutput({ isPlain: options.json });
  const printer = new EventPrinter(output, { target: options });
  output.showStatus(() => printer.status());

  function onEvent(event: StreamEvent): number | undefined {
    if (!('turnId' in event.data) || event.data.turnId !== turnId) return undefined;
    if (!options.json) printer.handle(event);
    if (event.name !== 'end') return undefined;
    if (options.json) printJson(event.data);
    return event.data.status === 'completed' ? EXIT.ok : EXIT.failed;
  }

  const { signal } = new AbortController();
  return untilBlocked(client, { chat, turnId, signal, note: (note) => output.note(note), onEvent }, options).finally(
    () => output.close(),
  );
}
