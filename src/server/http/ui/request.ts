/** What the AI SDK's `DefaultChatTransport` sends. Of its messages, only a new one and a person's decisions count. */
import { z } from 'zod';
import { MAX_FILES_PER_MESSAGE } from '../../../protocol/limits.ts';
import { Decision, Id } from '../../../protocol/schemas/input.ts';
import { parse } from '../../../protocol/schemas/parse.ts';
import { joinTexts } from '../../../protocol/text.ts';
import type { ChatAddress, Submission } from '../../../runtime/operations/conversations.ts';
import type { Operations } from '../../../runtime/operations/operations.ts';
import { invalid } from '../completions/parts.ts';
import { decodeDataUrl, fileIdIn, fileNameOf } from '../inline-file.ts';

const Part = z.looseObject({
  type: z.string(),
  text: z.string().optional(),
  url: z.string().optional(),
  filename: z.string().nullish(),
  mediaType: z.string().optional(),
  toolCallId: z.string().optional(),
  state: z.string().optional(),
  approval: z
    .looseObject({ id: z.string(), approved: z.boolean().optional(), reason: z.string().nullish() })
    .optional(),
});

export const UiMessage = z.looseObject({ id: z.string(), role: z.string(), parts: z.array(Part) });
export type UiMessage = z.output<typeof UiMessage>;

export const UiRequest = z.object({
  id: Id.describe('The chat, which is made on first use.'),
  messages: z.array(UiMessage).min(1).describe('The last two are enough.'),
  trigger: z.enum(['submit-message', 'regenerate-message']).optional(),
  messageId: z.string().nullish(),
});

/** `continued` is the reply that the client already shows the beginning of. */
export async function readSubmission(
  ops: Operations,
  address: ChatAddress,
  { messages, trigger, messageId }: z.output<typeof UiRequest>,
): Promise<Submission & { continued?: UiMessage }> {
  const field = `messages.${messages.length - 1}`;
  const last = messages.at(-1) as UiMessage;
  const isRegeneration = trigger === 'regenerate-message';
  // Apps also regenerate to send a message again that never arrived.
  if (isRegeneration && (last.role !== 'user' || (await ops.conversations.hasMessage(address, last.id))))
    return { action: { kind: 'regenerate', after: last.id, replyId: messageId ?? undefined } };

  const reply = messages.findLast(({ id, role }) => role === 'assistant' && (id === messageId || !messageId));
  const decisions = decisionsIn(reply);
  if (reply && (reply === last || reply.id === messageId))
    return { decisions, action: { kind: 'continue', replyId: reply.id }, continued: reply };
  if (last.role !== 'user') throw invalid(`${field}.role`, 'must be "user"');

  const { text, files } = contentOf(last, field);
  const id = parse(Id, last.id, "The message's id");
  const message = { id, text, files: await ops.files.storeInline(files, 'chat', address.chat) };
  return { decisions, action: messageId === id ? { kind: 'edit', message } : { kind: 'send', message, movesOn: true } };
}

function decisionsIn(reply: UiMessage | undefined): Submission['decisions'] {
  return reply?.parts.flatMap(({ state, approval }) => {
    if (state !== 'approval-responded' || !approval || !Id.safeParse(approval.id).success) return [];
    const { id, approved, reason } = approval;
    return [{ id, ...parse(Decision, { approved, reason: reason ?? undefined }, 'The response to an approval') }];
  });
}

function contentOf({ parts }: UiMessage, field: string) {
  const text = joinTexts(...parts.map((part) => (part.type === 'text' && part.text) || ''));
  const files = parts.flatMap(({ type, url = '', filename, mediaType }, index) => {
    // The AI SDK does not show data parts to a model either.
    if (type === 'text' || type.startsWith('data-')) return [];
    if (type !== 'file') throw invalid(`${field}.parts.${index}.type`, 'must be "text" or "file"');
    const file = fileIdIn(url) ?? decodeDataUrl(url, fileNameOf(filename));
    if (!file)
      throw invalid(
        `${field}.parts.${index}.url`,
        'must be a data URL or end in /v1/files/ID. evercrew fetches no other URL',
      );
    return [typeof file === 'string' ? file : { ...file, type: mediaType || file.type }];
  });
  if (files.length > MAX_FILES_PER_MESSAGE)
    throw invalid(`${field}.parts`, `may hold at most ${MAX_FILES_PER_MESSAGE} files`);
  if (!text && files.length === 0) throw invalid(`${field}.parts`, 'must hold a text or a file');
  return { text, files };
}
