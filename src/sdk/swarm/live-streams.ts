import { randomUUID } from 'node:crypto';
import { isRecord } from '../../protocol/json.ts';
import type { Frame } from '../../protocol/swarm.ts';

/** The live streams that a connection is reading. They are not stored, so they end with it. */
export class LiveStreams {
  readonly #open = new Map<string, { sender?: string; streamId: unknown }>();

  note({ type, sender, content, metadata, $swarm }: Frame): void {
    if ($swarm?.seq !== undefined || (type !== 'stream.start' && type !== 'stream.end')) return;
    const streamId = metadata?.streamId ?? (isRecord(content) ? content.streamId : undefined);
    const key = JSON.stringify([sender, streamId]);
    if (type === 'stream.start') this.#open.set(key, { sender, streamId });
    else this.#open.delete(key);
  }

  /** Returns a failed `stream.end` for each open stream, since the real one will never arrive. */
  endAll(): Frame[] {
    const error = 'The connection to the server was lost.';
    const ends = [...this.#open.values()].map(({ sender, streamId }) => ({
      ...{ id: randomUUID(), type: 'stream.end', sender, timestamp: Date.now() },
      ...{ metadata: { streamId }, error, content: { error } },
    }));
    this.#open.clear();
    return ends;
  }
}
