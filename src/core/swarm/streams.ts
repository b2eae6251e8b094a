/** The streams that are open, and the relaying of their frames to readers on any hub. */

import { EvercrewError } from '../../protocol/errors.ts';
import { isRecord } from '../../protocol/json.ts';
import type { LiveFrame, Readers } from '../../store/mail-tables.ts';
import { pack, unpack } from '../../store/packed.ts';
import { COUNT } from '../../store/rows.ts';
import type { Db, Tx } from '../../store/store.ts';
import { type Letter, type Message, postToAll } from '../mail/mail.ts';
import { generateId } from '../threads/ids.ts';

const MAX_OPEN = 1000;

export interface Writer {
  connection: string;
  hub: string;
}

/** One connection, the oldest, of each of these agents that has any. */
export async function liveReaders({ db }: Tx, members: number[]): Promise<Readers> {
  const waiting = new Set(members);
  const live: Readers['live'] = {};
  for (const { id, member, hub } of await db.selectFrom('connections').selectAll().orderBy('n').execute()) {
    if (!waiting.delete(member)) continue;
    live[hub] ??= [];
    live[hub].push(id);
  }
  return { live, members: [] };
}

export async function startStream({ db }: Tx, { connection }: Writer, start: Message, readers: Readers): Promise<void> {
  if (!(await db.selectFrom('connections').select('n').where('id', '=', connection).executeTakeFirst())) {
    throw new EvercrewError('CONFLICT', 'This connection is being closed. Start the stream on the next one.');
  }
  const open = db.selectFrom('streams').select(COUNT).where('writer', '=', connection);
  if ((await open.executeTakeFirstOrThrow()).count >= MAX_OPEN) {
    throw new EvercrewError('TOO_MANY', `A connection may have ${MAX_OPEN} streams open. End some.`);
  }
  const fields = { sender: pack(start.sender), readers: pack(readers) };
  await db
    .insertInto('streams')
    .values({ writer: connection, id: pack(streamIdOf(start)), ...fields })
    .onConflict((conflict) => conflict.columns(['writer', 'id']).doUpdateSet(fields))
    .execute();
}

export async function endStream({ db }: Tx, { connection }: Writer, end: Message): Promise<void> {
  await db
    .deleteFrom('streams')
    .where((eb) => eb.and({ writer: connection, id: pack(streamIdOf(end)) }))
    .execute();
}

/** Passes on any frame of an open stream. Returns what the writer's own hub is to send, which is never stored. */
export async function passFrame(tx: Tx, writer: Writer, letter: Letter): Promise<LiveFrame> {
  const { message, chain } = letter;
  const streamId = streamIdOf(message);
  const stream = await tx.db
    .selectFrom('streams')
    .select('readers')
    .where((eb) => eb.and({ writer: writer.connection, id: pack(streamId) }))
    .executeTakeFirst();
  if (!stream) {
    const problem = `No stream "${streamId}" is open on this connection.`;
    throw new EvercrewError('NOT_FOUND', `${problem} Send stream.start first.`);
  }
  if (message.type === 'stream.end') await endStream(tx, writer, message);

  const { live, members } = unpack(stream.readers);
  const { [writer.hub]: to = [], ...elsewhere } = live;
  const frame = { writer: writer.connection, streamId, message, chain };
  await postToAll(tx, letter, members);
  await relay(tx, frame, elsewhere);
  return { ...frame, to };
}

/** Ends the streams of a connection that has gone. */
export async function abortStreams(tx: Tx, writer: string): Promise<void> {
  for (const stream of await tx.db.deleteFrom('streams').where('writer', '=', writer).returningAll().execute()) {
    const { live, members } = unpack(stream.readers);
    const streamId = unpack(stream.id);
    const message = streamErrorFrame(unpack(stream.sender), streamId, 'The sender went away.');
    await postToAll(tx, { message, chain: [] }, members);
    await relay(tx, { writer, streamId, message, chain: [] }, live);
  }
}

export function streamErrorFrame(sender: string, streamId: string, error: string): Message {
  return {
    id: generateId('end'),
    type: 'stream.end',
    sender,
    timestamp: Date.now(),
    metadata: { streamId },
    error,
    content: { error },
  };
}

async function relay(tx: Tx, frame: Omit<LiveFrame, 'to'>, live: Readers['live']): Promise<void> {
  for (const [hub, to] of Object.entries(live)) {
    // A hub that has gone gets nothing.
    const row = tx.db
      .selectFrom('hubs')
      .select((eb) => ['id', eb.val(pack({ ...frame, to })).as('frame')])
      .where('id', '=', hub);
    await tx.db.insertInto('relayed').columns(['hub', 'frame']).expression(row).execute();
    tx.announce(`relayed:${hub}`);
  }
}

function streamIdOf({ content, metadata }: Message): string {
  const id = metadata?.streamId ?? (isRecord(content) ? content.streamId : undefined);
  return typeof id === 'string' || typeof id === 'number' ? String(id) : '';
}

/** The frames that other hubs have passed on for this one's readers. */
export function readRelayed(db: Db, hub: string, after: number, limit: number) {
  const own = db.selectFrom('relayed').select(['seq', 'frame']).where('hub', '=', hub);
  return own.where('seq', '>', after).orderBy('seq').limit(limit).execute();
}

export async function deleteRelayed(db: Db, hub: string, upTo: number): Promise<void> {
  await db.deleteFrom('relayed').where('hub', '=', hub).where('seq', '<=', upTo).execute();
}
