import OpenAI, { type APIError } from 'openai';
import type { Stream } from 'openai/streaming';
import { toModelError, withErrorField } from './failures.ts';
import type { Endpoint } from './model.ts';
import { ReplyBuilder } from './reply.ts';
import { requestBody } from './request.ts';
import { ModelError, type ModelReply, type ModelRequest } from './types.ts';

const DEFAULT_SILENCE_MS = 300_000;

class Client extends OpenAI {
  constructor({ baseURL, apiKey, headers, isOwnServer }: Endpoint) {
    const { origin, pathname, searchParams } = new URL(baseURL);
    const defaultHeaders = { ...(apiKey === undefined && { Authorization: null }), ...headers };
    super({
      baseURL: origin + pathname,
      defaultQuery: Object.fromEntries(searchParams),
      apiKey: apiKey ?? 'none',
      defaultHeaders,
      maxRetries: 0,
      timeout: 2 ** 31 - 1,
      logLevel: 'off',
    });
    if (!isOwnServer) return;
    // The client has read the OpenAI account's details from the environment, and would send them to any server.
    this.organization = null;
    this.project = null;
    this._options.defaultHeaders = defaultHeaders;
  }

  protected override makeStatusError(
    status: number,
    body: object,
    text: string | undefined,
    headers: Headers,
  ): APIError {
    return super.makeStatusError(status, withErrorField(body) ?? body, text, headers);
  }
}

/** Makes one attempt at a streamed reply. It throws a `ModelError`, or the signal's reason. */
export async function streamReply(endpoint: Endpoint, request: ModelRequest): Promise<ModelReply> {
  const { silenceMs = DEFAULT_SILENCE_MS } = endpoint;
  const connection = new AbortController();
  const close = () => connection.abort(request.signal.reason);
  const silence = setTimeout(() => {
    connection.abort(new ModelError(`The model server sent nothing for ${silenceMs / 1000} s.`));
  }, silenceMs);
  request.signal.addEventListener('abort', close);
  try {
    request.signal.throwIfAborted();
    const body = requestBody(endpoint, request);
    const builder = new ReplyBuilder(request);
    const options = { body, stream: true, signal: connection.signal };
    for await (const chunk of await new Client(endpoint).post<Stream<unknown>>('/chat/completions', options)) {
      silence.refresh();
      builder.add(chunk);
    }
    // An aborted stream ends as if it were whole.
    connection.signal.throwIfAborted();
    return builder.finish(() => JSON.stringify(body).length);
  } catch (error) {
    request.signal.throwIfAborted();
    throw toModelError(connection.signal.aborted ? connection.signal.reason : error, endpoint);
  } finally {
    clearTimeout(silence);
    request.signal.removeEventListener('abort', close);
  }
}
