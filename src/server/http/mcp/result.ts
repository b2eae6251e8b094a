import type { CallToolResult, ContentBlock } from '@modelcontextprotocol/server';
import type { Outcome } from '../../../core/outcomes/outcomes.ts';
import { asText } from '../../../protocol/json.ts';
import type { FileInfo } from '../../../protocol/resources.ts';
import type { Operations } from '../../../runtime/operations/operations.ts';
import { ANSWER_TOOL, RESULT_TOOL, type Work } from './tools.ts';

/** The work's own words come first. The last block is for the calling model, and says how to go on. */
export async function resultOf(
  ops: Operations,
  work: Work,
  outcome: Outcome,
  baseUrl?: string,
): Promise<CallToolResult> {
  const { result, error, questions } = outcome;
  const place = 'chat' in work ? { chat: work.chat } : work;
  const approvals = outcome.approvals.map(({ id, name }) => ({ id, name }));
  const files = await ops.files.embed(outcome.files);
  const notes = [
    ...questions.map(
      ({ jobId: job, text }) =>
        `A job asks: ${text}\nPut that to the user, and then call ${ANSWER_TOOL} with ${JSON.stringify({ ...place, job, answer: '…' })}.`,
    ),
    ...approvals.map(
      ({ id, name }) => `A call of ${name} waits for a person to decide the approval "${id}" in evercrew.`,
    ),
  ];
  if (outcome.status === 'running' && questions.length === 0)
    notes.push(`The work goes on. For its result, call ${RESULT_TOOL} with ${JSON.stringify(place)}.`);
  else if (notes.length === 0 && 'chat' in place) notes.push(`To continue this chat, pass ${JSON.stringify(place)}.`);

  const texts = (...all: (string | undefined)[]) =>
    all.flatMap((text) => (text ? [{ type: 'text', text } as const] : []));
  const status = questions.length + approvals.length > 0 ? 'waiting_for_input' : outcome.status;
  return {
    content: [
      ...texts(asText(result), error),
      ...files.map((file) => blockOf(file, baseUrl)),
      ...texts(notes.join('\n')),
    ],
    structuredContent: { ...place, status, result, error, questions, approvals, next: notes.join('\n') || undefined },
    isError: status === 'failed',
  };
}

function blockOf(
  { id, name, type: mimeType, size, base64 }: FileInfo & { base64?: string },
  baseUrl?: string,
): ContentBlock {
  const uri = baseUrl ? `${baseUrl}/v1/files/${id}` : `evercrew:///files/${id}`;
  if (base64 === undefined) return { type: 'resource_link', uri, name, mimeType, size };
  const type = (['image', 'audio'] as const).find((each) => mimeType.startsWith(`${each}/`));
  return type ? { type, mimeType, data: base64 } : { type: 'resource', resource: { uri, mimeType, blob: base64 } };
}
