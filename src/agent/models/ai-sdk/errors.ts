/** The AI SDK's errors, known by their shape: each provider may bring its own copy of the classes. */
import { messageOf } from '../../../protocol/errors.ts';
import { type Fields, fieldsOf, parseOrUndefined, textOf } from '../loose.ts';
import { Refusal } from '../refusal.ts';
import { ModelError } from '../types.ts';

/** The provider has not sent the request, and would not on another try. */
const UNSENT = /^AI_(LoadAPIKey|LoadSetting|InvalidArgument|InvalidPrompt|UnsupportedFunctionality|NoSuchModel)Error$/;

/** An error in Anthropic's stream has a type, and no status. */
const STATUS_OF_TYPE: Record<string, number> = {
  invalid_request_error: 400,
  authentication_error: 401,
  billing_error: 402,
  permission_error: 403,
  not_found_error: 404,
  request_too_large: 413,
  rate_limit_error: 429,
  overloaded_error: 529,
};

/** What a provider has thrown, as a `Refusal` if its server gave an answer. Anything else is a failed connection. */
export function fromThrown(error: unknown): unknown {
  const { name, statusCode, responseBody, responseHeaders } = fieldsOf(error);
  if (UNSENT.test(textOf(name))) {
    const message = `The model cannot be called as it is set up: ${messageOf(error)}`;
    return new ModelError(message, { isLasting: true, isUnavailable: true });
  }
  if (typeof statusCode !== 'number' || statusCode < 300) return error;
  const body = parseOrUndefined(textOf(responseBody)) ?? (textOf(responseBody) || messageOf(error));
  return new Refusal(body, {
    status: statusCode,
    headers: new Headers(fieldsOf(responseHeaders) as Record<string, string>),
  });
}

/** What an `error` part of a stream holds. */
export function fromStream(error: unknown): unknown {
  if (error instanceof Error && 'responseBody' in error) return fromThrown(error);
  const { code, type, statusCode, status }: Fields = fieldsOf(fieldsOf(error).error ?? error);
  const message = messageOf(fieldsOf(error).error ?? error);
  return new Refusal({ error: { message, code, type, status: statusCode ?? status ?? STATUS_OF_TYPE[textOf(type)] } });
}
