import { resolveAlias } from '../../protocol/schemas/aliases.ts';

/** A query's values, and the names of the parameters that have no effect. One with no value counts as absent. */
export function readQuery(url: string, known: string[]): { values: Record<string, string>; ignored: string[] } {
  const entries = [...new URLSearchParams(url.includes('?') ? url.slice(url.indexOf('?')) : '')];
  const given = known.filter((name) => entries.some(([each, value]) => each === name && value !== ''));
  const values: Record<string, string> = {};
  const ignored: string[] = [];
  for (const [written, value] of entries) {
    const name = resolveAlias(written, known, given);
    if (!known.includes(name)) ignored.push(written);
    else if (value !== '') {
      // The last of several values wins.
      if ((values[name] ?? value) !== value) ignored.push(written);
      values[name] = value;
    }
  }
  return { values, ignored };
}
