import type { ChatInfo } from '../../protocol/resources.ts';
import { api } from '../api/api.ts';
import type { Draft } from '../data/drafts.ts';
import { fileIds } from '../ui/attach.tsx';

let started: ChatInfo | undefined;

export function sendDraft(chat: string, { text, id, files }: Draft) {
  return api.sendMessage(chat, { text, id, files: fileIds(files) });
}

/** A message that fails leaves no empty chat, and sending it again finds the same one. */
export async function startChat(agent: string, draft: Draft): Promise<ChatInfo> {
  const id = `chat-${draft.id}`;
  const chat = await api.createChat({ agent, id });
  try {
    await sendDraft(id, draft);
  } catch (error) {
    await deleteIfEmpty(id).catch(() => {});
    throw error;
  }
  started = chat;
  return chat;
}

/** A chat that was started here opens with no wait, so that no key falls between the two composers. */
export function takeStarted(id: string): ChatInfo | undefined {
  const chat = started?.id === id ? started : undefined;
  started = undefined;
  return chat;
}

async function deleteIfEmpty(chat: string): Promise<void> {
  if ((await api.listMessages(chat, { limit: 1 })).items.length === 0) await api.deleteChat(chat);
}
