import { warnOfIgnoredOptions } from '../../common/warnings.ts';

/** What a scripted model can do with one request. */
export interface ScriptedReply {
  /** A string is streamed word by word. An iterable decides its own pieces, and an async one also their timing. */
  text?: string | Iterable<string> | AsyncIterable<string>;
  thinking?: string;
  /** `arguments` given as a string are sent as they are, valid or not. */
  calls?: { name: string; arguments?: object | string; id?: string }[];
  /** In place of finishing: go silent, drop the connection, or report the output limit. */
  ending?: 'stall' | 'break' | 'length';
  /** An HTTP error in place of a stream. */
  failure?: { status: number; message: string; code?: string; retryAfterSeconds?: number };
  /** Default: an estimate from the lengths. */
  usage?: { inputTokens: number; outputTokens: number; cachedInputTokens?: number; reasoningTokens?: number };
}

export function says(text: NonNullable<ScriptedReply['text']>): ScriptedReply {
  return { text };
}

export function calls(name: string, args: object | string = {}): ScriptedReply {
  return { calls: [{ name, arguments: args }] };
}

/** The main agent hands each task to a worker. */
export function dispatches(...tasks: string[]): ScriptedReply {
  return { calls: tasks.map((task) => ({ name: '_sre_Worker_Dispatch', arguments: { task } })) };
}

/** A worker finishes with a result. */
export function finishes(result: string): ScriptedReply {
  return { text: `<worker_result>${result}</worker_result>` };
}

/** A worker asks a question. */
export function asks(question: string): ScriptedReply {
  return { text: `<worker_question>${question}</worker_question>` };
}

export function fails(
  status: number,
  message = 'A scripted failure.',
  more: { code?: string; retryAfterSeconds?: number } = {},
): ScriptedReply {
  warnOfIgnoredOptions('fails()', more, ['code', 'retryAfterSeconds']);
  return { failure: { status, message, ...more } };
}

/** Streams the text, then keeps the connection open and silent. */
export function stalls(text = ''): ScriptedReply {
  return { text, ending: 'stall' };
}

/** Streams the text, then drops the connection. */
export function breaks(text = ''): ScriptedReply {
  return { text, ending: 'break' };
}
