/** What is being typed. It outlives a change of view, a reload and the server. */
import { type Signal, signal } from '@preact/signals';
import { store, stored } from '../api/storage.ts';

export interface Draft {
  text: string;
  /** It changes with the text. Sending again after a lost reply uses the same id, and so has no second effect. */
  id: string;
}

const drafts = new Map<string, Signal<Draft>>();

/** Not `crypto.randomUUID`, which a page served over plain HTTP lacks. */
export function randomId(): string {
  return [...crypto.getRandomValues(new Uint8Array(10))].map((byte) => byte.toString(16).padStart(2, '0')).join('');
}

/** `initial` is its text until somebody types. */
export function draftOf(key: string, initial = ''): Signal<Draft> {
  const known = drafts.get(key);
  if (known) return known;
  const text = stored('session', `draft.${key}`) ?? initial;
  const draft = signal({ text, id: stored('session', `draft-id.${key}`) ?? randomId() });
  drafts.set(key, draft);
  return draft;
}

export function setDraft(key: string, text: string): void {
  const id = randomId();
  draftOf(key).value = { text, id };
  store('session', `draft.${key}`, text || undefined);
  store('session', `draft-id.${key}`, text ? id : undefined);
}
