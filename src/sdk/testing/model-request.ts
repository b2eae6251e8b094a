import type { Json, JsonObject } from '../../protocol/json.ts';
import {
  FILES_HEADING,
  REMINDER_HEADING,
  type Report,
  reportsIn,
  SUMMARIZER_INSTRUCTIONS,
  SUMMARY_HEADING,
  steerPrompt,
  WORKER_INSTRUCTIONS,
} from '../../protocol/prompts.ts';
import type { FileInfo } from '../../protocol/resources.ts';

export interface WireMessage {
  role: 'system' | 'user' | 'assistant' | 'tool';
  content: string | null;
  tool_calls?: { id: string; function: { name: string; arguments: string } }[];
  tool_call_id?: string;
}

interface WirePart {
  text?: string;
  image_url?: { url: string };
  file?: { file_data: string };
}

const ATTACHED = new RegExp(`(?:^|\\n\\n)${FILES_HEADING.replace(/[[\].]/g, '\\$&')}`);

/** A request that a scripted model has received. */
export interface ModelRequest {
  /** Whether a chat or a background worker is calling, or either asks for a summary of its past. */
  from: 'chat' | 'worker' | 'summary';
  messages: WireMessage[];
  /** The names of the skills on offer. */
  tools: string[];
  /** The last message with the role `user`, apart from summaries, steers and evercrew's reminders. */
  prompt: string;
  /** The message that stands for the earlier conversation, if there is one. */
  summary?: string;
  /** The steers among the messages. */
  steers: string[];
  /** The results of the skills called since `prompt`, parsed where they are JSON. */
  results: Json[];
  /** The files that came with `prompt`. `text` is as much of a text file as the model is shown. */
  files: (FileInfo & { text?: string })[];
  /** Every image and PDF in the request, as a data URL. */
  visuals: string[];
  /** The workers' reports in `prompt`, if evercrew injected that message. */
  reports: Report[];
  body: JsonObject;
  headers: Record<string, string | string[] | undefined>;
  /** Becomes true when the reply has ended, or the caller has hung up. */
  isClosed: boolean;
}

export function readRequest(text: string, headers: ModelRequest['headers']): ModelRequest {
  const body = JSON.parse(text);
  const given: (Omit<WireMessage, 'content'> & { content: WireMessage['content'] | WirePart[] })[] = body.messages;
  const messages = given.map(({ content, ...message }) => ({
    ...message,
    content: Array.isArray(content) ? content.flatMap(({ text }) => text ?? []).join('\n') : content,
  }));
  const parts = given.flatMap(({ content }) => (Array.isArray(content) ? content : []));
  const tools: { function: { name: string } }[] = body.tools ?? [];
  const texts = messages.map(({ role, content }) => (role === 'user' ? (content ?? '') : undefined));
  const steerHeading = steerPrompt('');
  const lastPrompt = texts.findLastIndex(
    (each) =>
      each !== undefined && ![SUMMARY_HEADING, REMINDER_HEADING, steerHeading].some((head) => each.startsWith(head)),
  );
  const system = messages[0]?.role === 'system' ? (messages[0].content ?? '') : '';
  const [prompt = '', attached = ''] = (messages[lastPrompt]?.content ?? '').split(ATTACHED);

  return {
    from: system === SUMMARIZER_INSTRUCTIONS ? 'summary' : system.includes(WORKER_INSTRUCTIONS) ? 'worker' : 'chat',
    messages,
    tools: tools.map((tool) => tool.function.name),
    prompt,
    summary: texts.find((each) => each?.startsWith(SUMMARY_HEADING)),
    steers: texts.flatMap((each) => (each?.startsWith(steerHeading) ? [each.slice(steerHeading.length)] : [])),
    results: messages
      .slice(lastPrompt)
      .flatMap(({ role, content }) => (role === 'tool' ? [parseLeniently(content ?? '')] : [])),
    files: filesIn(attached),
    visuals: parts.flatMap(({ image_url, file }) => image_url?.url ?? file?.file_data ?? []),
    reports: reportsIn(prompt),
    body,
    headers,
    isClosed: false,
  };
}

/** What OpenAI's own server would refuse this request for, if anything. */
export function faultIn({ messages, body }: ModelRequest): string | undefined {
  if (Array.isArray(body.tools) && body.tools.length === 0) return 'The list of tools is empty.';
  let open: string[] = [];
  for (const { role, content, tool_calls = [], tool_call_id = '' } of messages) {
    if (role === 'tool') {
      if (!open.includes(tool_call_id)) return `The result for ${tool_call_id} follows no open call.`;
      open = open.filter((id) => id !== tool_call_id);
    } else {
      if (open.length > 0) break;
      if (role === 'assistant' && !content && tool_calls.length === 0) return 'An assistant message is empty.';
      open = tool_calls.map(({ id }) => id);
    }
  }
  return open.length > 0 ? `The call ${open[0]} has no result.` : undefined;
}

function filesIn(text: string): ModelRequest['files'] {
  const blocks = text.matchAll(
    /^<file id="(\S+)" name=(".*") type=(".*") size="(\d+)"(?: \/>|>\n([\s\S]*?)\n<\/file>)/gm,
  );
  return [...blocks].map(([, id = '', name = '', type = '', size, text]) => ({
    id,
    name: JSON.parse(name),
    type: JSON.parse(type),
    size: Number(size),
    text,
  }));
}

function parseLeniently(text: string): Json {
  try {
    return JSON.parse(text);
  } catch {
    return text;
  }
}
