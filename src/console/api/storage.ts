/** A browser may refuse storage, or have no room. The page then works from memory. */
type Place = 'local' | 'session';

export function stored(place: Place, key: string): string | undefined {
  try {
    return window[`${place}Storage`].getItem(`evercrew.${key}`) ?? undefined;
  } catch {
    return undefined;
  }
}

export function store(place: Place, key: string, value: string | undefined): void {
  try {
    if (value === undefined) window[`${place}Storage`].removeItem(`evercrew.${key}`);
    else window[`${place}Storage`].setItem(`evercrew.${key}`, value);
  } catch {}
}
