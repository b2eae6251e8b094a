/** What all tabs of this console share. A browser may refuse storage, or have no room. The page then works from memory. */

/** Several consoles may be mounted on one origin. */
const PREFIX = `evercrew${new URL('.', document.baseURI).pathname.slice(0, -1)}.`;

export function stored(key: string): string | undefined {
  try {
    return localStorage.getItem(PREFIX + key) ?? undefined;
  } catch {
    return undefined;
  }
}

export function store(key: string, value: string | undefined): void {
  try {
    if (value === undefined) localStorage.removeItem(PREFIX + key);
    else localStorage.setItem(PREFIX + key, value);
  } catch {}
}

export function forgetAll(start: string): void {
  try {
    for (const key of Object.keys(localStorage)) if (key.startsWith(PREFIX + start)) localStorage.removeItem(key);
  } catch {}
}

/** For a change that another tab has made. */
export function onStored(listener: (key: string) => void): void {
  addEventListener('storage', ({ key }) => key?.startsWith(PREFIX) && listener(key.slice(PREFIX.length)));
}
