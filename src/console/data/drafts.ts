/** What is being typed. It outlives a change of view, the tab and the server, but not signing out. */
import { type Signal, signal } from '@preact/signals';
import type { FileInfo } from '../../protocol/resources.ts';
import type { Me } from '../../protocol/views.ts';
import { forgetAll, onStored, store, stored } from '../api/storage.ts';

export interface Draft {
  text: string;
  files: FileInfo[];
  /** It changes with the content. Sending again after a lost reply uses the same id, and so has no second effect. */
  id: string;
}

const drafts = new Map<string, Signal<Draft>>();

onStored((key) => {
  const draft = key.startsWith('draft.') && drafts.get(key.slice('draft.'.length));
  if (draft) draft.value = read<Draft>(key) ?? blank();
});

/** Not `crypto.randomUUID`, which a page served over plain HTTP lacks. */
export function randomId(): string {
  return [...crypto.getRandomValues(new Uint8Array(10))].map((byte) => byte.toString(16).padStart(2, '0')).join('');
}

export function isBlank({ text, files }: Draft): boolean {
  return text.trim() === '' && files.length === 0;
}

/** `initial` is its text until somebody types. */
export function draftOf(name: string, initial = ''): Signal<Draft> {
  const known = drafts.get(name);
  if (known) return known;
  const draft = signal(read<Draft>(`draft.${name}`) ?? blank(initial));
  drafts.set(name, draft);
  return draft;
}

export function editDraft(name: string, change: Partial<Draft>): void {
  const draft = draftOf(name);
  draft.value = { ...draft.peek(), id: randomId(), ...change };
  const { text, files } = draft.peek();
  store(`draft.${name}`, text || files.length > 0 ? JSON.stringify(draft.peek()) : undefined);
}

export function clearDraft(name: string): void {
  editDraft(name, blank());
}

/** Returns what could not be sent to the field, before whatever has been typed since. */
export function putBack(name: string, unsent: Draft[]): void {
  // Signing out has forgotten it.
  if (!drafts.has(name) || unsent.length === 0) return;
  const all = [...unsent, draftOf(name).peek()].filter((draft) => !isBlank(draft));
  const joined = { text: all.map(({ text }) => text).join('\n'), files: all.flatMap(({ files }) => files) };
  editDraft(name, (all.length === 1 && all[0]) || joined);
}

export function forgetDrafts(): void {
  forgetAll('draft');
  for (const draft of drafts.values()) draft.value = blank();
  drafts.clear();
}

/** A token that expires leaves the drafts, but only for the same person. */
export function claimDrafts({ operator, user }: Me): void {
  const owner = JSON.stringify([operator, user]);
  if ((stored('owner') ?? owner) !== owner) forgetDrafts();
  store('owner', owner);
}

function blank(text = ''): Draft {
  return { text, files: [], id: randomId() };
}

function read<T>(key: string): T | undefined {
  try {
    return JSON.parse(stored(key) ?? '');
  } catch {
    return undefined;
  }
}
