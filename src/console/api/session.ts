/** The token, which all tabs share. It travels only in a header. */
import { signal } from '@preact/signals';
import { onStored, store, stored } from './storage.ts';

export const token = signal(stored('token'));
/** A server that signs people in by a function may take a cookie instead, so only its refusal tells. */
export const needsToken = signal(document.documentElement.dataset.access === 'token' || token.value !== undefined);

onStored(() => {
  if (needsToken.value) token.value = stored('token');
});

export function setToken(value: string | undefined): void {
  store('token', value);
  token.value = value;
}

/** The server has refused this token, or the lack of one. */
export function onTokenRefused(refused: string | undefined): void {
  needsToken.value = true;
  if (token.value === refused) setToken(undefined);
}
