const TAG = /<\/?worker_(?:result|question)\s*>/gi;
const TAGS = ['<worker_result>', '</worker_result>', '<worker_question>', '</worker_question>'];

export type Verdict = { kind: 'result' | 'question'; text: string };

/** Reads a worker's final reply: a result tag wins, then a question tag, and otherwise the whole reply is the result. */
export function readVerdict(reply: string): Verdict {
  const result = contentOf('result', reply);
  if (result !== undefined) return { kind: 'result', text: result };
  const question = contentOf('question', reply);
  return question ? { kind: 'question', text: question } : { kind: 'result', text: stripTags(reply).trim() };
}

/** From the first opening tag to the last closing one, so that a result may itself speak of the tags. */
function contentOf(name: Verdict['kind'], reply: string): string | undefined {
  const opening = new RegExp(`<worker_${name}\\s*>`, 'i').exec(reply);
  if (!opening) return undefined;
  const rest = reply.slice(opening.index + opening[0].length);
  const closing = [...rest.matchAll(new RegExp(`</worker_${name}\\s*>`, 'gi'))].at(-1);
  return stripTags(rest.slice(0, closing?.index)).trim();
}

export function stripTags(text: string): string {
  const stripped = text.replace(TAG, '');
  // Removing a tag can join its neighbours into another one; breaking those up ends that in one pass.
  return stripped.replace(TAG, (tag) => tag.replace('_', ' '));
}

/** Like `stripTags`, for text that is still streaming and so may end halfway through a tag. */
export function stripLiveTags(text: string): string {
  const start = text.lastIndexOf('<');
  const tail = text.slice(start).toLowerCase();
  return stripTags(start >= 0 && TAGS.some((tag) => tag.startsWith(tail)) ? text.slice(0, start) : text);
}
