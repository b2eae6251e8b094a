/** What is being typed. It outlives a change of view, a reload and the server. */
import { type Signal, signal } from '@preact/signals';
import { randomId } from '../api/api.ts';
import { store, stored } from '../api/storage.ts';

export interface Draft {
  text: string;
  /** It changes with the text. Sending again after a lost reply uses the same id, and so has no second effect. */
  id: string;
}

const drafts = new Map<string, Signal<Draft>>();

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
