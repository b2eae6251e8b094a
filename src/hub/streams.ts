import { type Message, postToAll } from '../mail/letters.ts';
import { EvercrewError } from '../protocol/errors.ts';
import { isRecord } from '../protocol/json.ts';
import type { Store, Tx } from '../store/store.ts';
import { mintId } from '../transitions/identity.ts';
import type { Sequel } from './intake.ts';
import type { Peer } from './peer.ts';

const MAX_OPEN = 1000;
/** A stream is not stored, so a reader that is this far behind loses it. */
const MAX_LAG_BYTES = 16 * 1024 * 1024;

/** Who a stream's start went to: live connections or, if it was addressed, mailboxes. */
export interface Readers {
  peers: Set<Peer>;
  members: number[];
}

/** The streams that each connection has open. */
export class Streams {
  readonly #open = new Map<Peer, Map<string, Readers>>();

  start(writer: Peer, message: Message, readers: Readers): void {
    const own = this.#open.get(writer) ?? new Map<string, Readers>();
    if (own.size >= MAX_OPEN)
      throw new EvercrewError('TOO_MANY', `A connection may have ${MAX_OPEN} streams open. End some.`);
    this.#open.set(writer, own.set(streamIdOf(message), readers));
  }

  /** For an end that was addressed by itself. */
  forget(writer: Peer, message: Message): void {
    this.#open.get(writer)?.delete(streamIdOf(message));
  }

  /** Passes any frame of an open stream to its readers. */
  async pass(tx: Tx, writer: Peer, message: Message, chain: string[], key?: string): Promise<Sequel> {
    const streamId = streamIdOf(message);
    const readers = this.#open.get(writer)?.get(streamId);
    if (!readers)
      throw new EvercrewError(
        'NOT_FOUND',
        `No stream "${streamId}" is open on this connection. Send stream.start first.`,
      );
    if (message.type === 'stream.end') this.forget(writer, message);
    await postToAll(tx, { message, chain, key }, readers.members);

    return () => {
      for (const { wire, acks } of readers.peers) {
        if (wire.bufferedBytes <= MAX_LAG_BYTES) wire.send({ ...message, $swarm: acks ? { chain } : undefined });
      }
      for (const reader of readers.peers) {
        if (reader.wire.bufferedBytes <= MAX_LAG_BYTES) continue;
        readers.peers.delete(reader);
        reader.wire.send(brokenEnd(message.sender, streamId, 'The reader fell too far behind.'));
      }
    };
  }

  /** Ends the streams of a connection that has closed. */
  async abandon(store: Store, writer: Peer): Promise<void> {
    const own = this.#open.get(writer) ?? [];
    this.#open.delete(writer);
    for (const [streamId, { peers, members }] of own) {
      const message = brokenEnd(writer.sender?.name ?? '', streamId, 'The sender went away.');
      for (const { wire } of peers) wire.send(message);
      if (members.length > 0) await store.write((tx) => postToAll(tx, { message, chain: [] }, members));
    }
  }
}

function streamIdOf({ content, metadata }: Message): string {
  const id = metadata?.streamId ?? (isRecord(content) ? content.streamId : undefined);
  return typeof id === 'string' || typeof id === 'number' ? String(id) : '';
}

function brokenEnd(sender: string, streamId: string, error: string): Message {
  return {
    id: mintId('end'),
    type: 'stream.end',
    sender,
    timestamp: Date.now(),
    metadata: { streamId },
    error,
    content: { error },
  };
}
