import { EvercrewError } from '../../protocol/errors.ts';
import type { Me } from '../../protocol/views.ts';
import { type ApiError, createClient, UnreachableError } from '../../sdk/client/index.ts';
import { onTokenRefused, token } from './session.ts';

/** Relative to the page, so the console also works under a proxy's prefix. */
export const serverUrl = new URL('.', document.baseURI).href;

const options = { url: serverUrl, timeoutMs: 60_000 };

export const api = createClient({
  ...options,
  token: () => token.peek(),
  onError(error) {
    if (error.status === 401) onTokenRefused(token.peek());
    explainOutage(error);
  },
});

/** Says whose it is, or rejects if the server refuses it. */
export function tryToken(candidate: string): Promise<Me> {
  return createClient({ ...options, token: candidate, onError: explainOutage }).getMe();
}

function explainOutage(error: ApiError): void {
  if (!(error instanceof UnreachableError)) return;
  const message = error.status
    ? `The server, or a proxy, replied with status ${error.status}.`
    : 'The server cannot be reached. Try again once it is back.';
  throw new EvercrewError(error.code, message);
}
