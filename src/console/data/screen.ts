import { effect, signal } from '@preact/signals';
import { store, stored } from '../api/storage.ts';

export const THEMES = ['system', 'light', 'dark'] as const;
export const theme = signal(THEMES.find((name) => name === stored('theme')) ?? 'system');

effect(() => {
  document.documentElement.dataset.theme = theme.value;
  store('theme', theme.value);
});

/** The style sheets use the same two widths. */
export const isPhone = matches('(max-width: 760px)');
export const isNarrow = matches('(max-width: 1100px)');

/** The time, by the second. */
export const now = signal(Date.now());
setInterval(() => {
  if (!document.hidden) now.value = Date.now();
}, 1000);

function matches(query: string) {
  const media = matchMedia(query);
  const state = signal(media.matches);
  media.addEventListener('change', () => {
    state.value = media.matches;
  });
  return state;
}
