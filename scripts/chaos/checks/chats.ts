import type { ChatInfo, ChatMessage } from 'evercrew';
import type { ChatRecord } from '../ledger.ts';
import { promptOf } from '../script.ts';
import { surfacedIn } from '../stories/chat.ts';
import type { Stage } from '../stories/stage.ts';
import { expectList, expectSame } from './same.ts';
import { checkTurns } from './turns.ts';

export async function checkChat({ ledger, client }: Stage, chat: ChatRecord): Promise<void> {
  const { id, reader, messages } = chat;
  const played = checkTurns(ledger, reader).flatMap(({ script, step }) => (script && step === 0 ? [script.id] : []));
  const ends = reader.named('end').map(({ data }) => data);
  const answered = ends.filter((end) => end.messageId);
  expectList(
    ledger,
    `the messages that ${id} answered`,
    answered.map(({ messageId, turnId }) => [messageId, turnId]),
    messages.map(({ id, turnId }) => [id, turnId]),
  );
  const withText = answered.flatMap(({ messageId, text }) => (text ? [messageId] : []));
  expectList(ledger, `the prompts that the model got in ${id}`, played, withText);
  for (const end of ends) {
    const stop = messages.find(({ turnId }) => turnId === end.turnId)?.stop;
    const isStopped = end.status === 'stopped';
    if (stop === 'accepted' && !isStopped) ledger.violate('lost', `The stop of ${end.turnId} in ${id} was lost.`, end);
    if (!stop && isStopped) ledger.violate('failed', `Nobody stopped ${end.turnId} in ${id}.`, end);
  }
  const finished = [...reader.named('WorkerCompleted'), ...reader.named('WorkerFailed')].map(({ data }) => data.jobId);
  expectList(ledger, `the jobs that were surfaced in ${id}`, surfacedIn(ledger, chat).sort(), finished.sort());

  const listed = (await client.get<{ messages: ChatMessage[] }>(`/v1/chats/${id}/messages`)).messages;
  const prompts = new Map(messages.map(({ turnId, script }) => [turnId, promptOf(script)]));
  const texts = ends.flatMap(({ turnId, text }) => [prompts.get(turnId), text]).filter(Boolean);
  expectList(
    ledger,
    `the transcript of ${id}`,
    listed.map(({ text }) => text),
    texts,
  );
  const { status, lastEventId } = await client.get<ChatInfo>(`/v1/chats/${id}`);
  const end = { status: 'idle', isRead: true };
  expectSame(ledger, 'shown', `the state of ${id}`, { status, isRead: lastEventId <= reader.lastId }, end);
}
